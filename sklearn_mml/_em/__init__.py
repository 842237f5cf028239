"""The immutable mixture, its message length, and EM. No family is known by name."""
