"""The optional dependencies: import them, and recognise their objects."""

import sys
from importlib import import_module
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import a module, or say which extra provides it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"This needs {package}. Run `pip install "
            f"{package}`, or install sklearn-mml "
            f"with its [{extra}] extra."
        ) from error


def is_dask(X: object) -> bool:
    """Whether `X` is a Dask collection. If Dask is not yet imported, it is not."""
    return "dask" in sys.modules and sys.modules["dask"].is_dask_collection(X)


def check_in_memory(X: object, user: str) -> None:
    """Refuse a Dask collection on behalf of some `user`."""
    if is_dask(X):
        raise TypeError(f"{user} needs X in memory. Pass X.compute().")
