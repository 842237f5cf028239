"""The public mixtures. Each validates, fits a model and shows its numbers."""
