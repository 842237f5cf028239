"""The search for the mixture with the shortest message."""
