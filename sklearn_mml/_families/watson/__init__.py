"""The Watson family, for axes."""
