"""Von Mises-Fisher components, for dense or sparse directions."""
