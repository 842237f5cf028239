"""Gaussians of true values, seen through error bars and detection limits."""
