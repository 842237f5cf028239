"""The fitted mixture as an immutable value. It knows nothing of estimators."""
