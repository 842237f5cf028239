"""Values as plain data and back: arrays, numbers, text and containers of those.

The annotations say which fields hold further values, so that no class is named.
"""

from collections.abc import Callable
from dataclasses import fields, is_dataclass
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints


def _is_of(kind: Any, value: Any) -> bool:
    """Whether a value, or its state, is of a dataclass."""
    if isinstance(value, dict):
        return is_dataclass(kind) and set(value) == {each.name for each in fields(kind)}
    return type(value) is kind


def _converted(convert: Callable[[Any, Any], Any], hint: Any, value: Any) -> Any:
    """Convert what is annotated as a value class, perhaps in a union or a tuple."""
    if get_origin(hint) is UnionType:
        kinds = get_args(hint)
        hint = next((kind for kind in kinds if _is_of(kind, value)), kinds[0])
    if value is not None and get_origin(hint) is tuple:
        return tuple(_converted(convert, get_args(hint)[0], each) for each in value)
    is_value = is_dataclass(hint) or hasattr(hint, "_fields")
    return convert(hint, value) if is_value and value is not None else value


def to_state(kind: Any, value: Any) -> dict[str, Any]:
    """The fields of a dataclass or a named tuple of this `kind`."""
    hints = get_type_hints(kind)
    names = [field.name for field in fields(kind)] if is_dataclass(kind) else hints
    return {n: _converted(to_state, hints[n], getattr(value, n)) for n in names}


def from_state(kind: Any, state: dict[str, Any]) -> Any:
    """The inverse of `to_state`."""
    hints = get_type_hints(kind)
    return kind(**{n: _converted(from_state, hints[n], v) for n, v in state.items()})
