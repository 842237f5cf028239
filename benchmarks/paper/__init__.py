"""The experiments of Kasarapu & Allison (2015)."""

#: The paper's settings.
PAPER = {"criterion": "mml87", "search": "exhaustive", "resolution": 1e-3}
