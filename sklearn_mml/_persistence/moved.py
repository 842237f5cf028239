"""Stands in for the private module whose classes the reports of version 1 name."""

import sys
from types import SimpleNamespace as Table

from ..report import Summary

__all__ = ["Summary", "Table", "_Table"]

_Table = Table

sys.modules["sklearn_mml._estimators.summary"] = sys.modules[__name__]
