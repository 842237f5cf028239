"""Constructors that only store, from parameters that are each declared once."""

from dataclasses import KW_ONLY, make_dataclass
from inspect import get_annotations, signature
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dataclasses import dataclass as with_parameters
else:

    def with_parameters(cls: type) -> type:
        """Write `__init__` as `dataclass` does, with keywords for all but the first.

        The class itself is no dataclass, as Dask would rebuild one from its parameters
        and so lose what was fitted.
        """
        own = [(n, hint, getattr(cls, n)) for n, hint in get_annotations(cls).items()]
        inherited = signature(cls).parameters.values()
        others = [(each.name, each.annotation, each.default) for each in inherited]
        first, *rest = *others[:1], *own, *others[1:]
        parameters = make_dataclass(cls.__name__, [first, ("_", KW_ONLY), *rest])
        cls.__init__ = parameters.__init__
        return cls


__all__ = ["with_parameters"]
