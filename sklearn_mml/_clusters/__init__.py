"""From components to clusters: a coarse search, the joins and the hierarchy."""
