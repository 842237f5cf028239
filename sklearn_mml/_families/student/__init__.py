"""Student's t components, which borrow the Gaussian family's columns and priors."""
