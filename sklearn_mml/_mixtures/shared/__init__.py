"""What the public mixtures have in common. Start reading at `base`."""
