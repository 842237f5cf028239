"""Independent categorical columns, as in latent class analysis."""
