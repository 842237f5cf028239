"""Gaussian components, in four covariance structures."""
