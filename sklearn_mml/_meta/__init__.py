"""The estimators that are built on a mixture, and use only its public side."""
