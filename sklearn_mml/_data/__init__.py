"""Weighted rows in blocks: dense, sparse, summarised or distributed."""
