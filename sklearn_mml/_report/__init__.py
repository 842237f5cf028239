"""What goes into the summaries of mixtures and of clusters."""
