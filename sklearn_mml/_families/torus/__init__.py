"""Independent von Mises angles: the family on the torus."""
