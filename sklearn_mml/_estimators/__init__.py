"""The scikit-learn protocol: validation, attributes and docstrings."""
