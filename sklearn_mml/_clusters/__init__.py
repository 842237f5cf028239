"""From components to clusters: the level of detail, the joins and the hierarchy."""
