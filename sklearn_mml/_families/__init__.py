"""Component distributions, behind the one protocol in `base`."""
