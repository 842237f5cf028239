"""Values as plain data and back: arrays, numbers, text and containers of those.

The type annotations say which fields are dataclasses themselves, so the stored state
names no class.
"""

from collections.abc import Callable
from dataclasses import fields, is_dataclass
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints


def _is_of(kind: Any, value: Any) -> bool:
    """Whether `value`, or the state dict `value`, belongs to the dataclass `kind`."""
    if isinstance(value, dict):
        return is_dataclass(kind) and set(value) == {each.name for each in fields(kind)}
    return type(value) is kind


def _converted(convert: Callable[[Any, Any], Any], hint: Any, value: Any) -> Any:
    """Apply `convert` if the `hint` is a dataclass or named tuple, or holds one."""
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
