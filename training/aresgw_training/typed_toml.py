"""Building dataclasses from TOML tables, with every value checked against its annotation."""

import difflib
import math
import typing
from dataclasses import fields, is_dataclass
from typing import Annotated, Any, Literal

RISING = "rising"
"""`Annotated[tuple[pair, ...], RISING]` asks for pairs in rising order of their first number.

`Annotated[number, low, high]` asks for a number in that closed range.
"""
_WANTED = {int: "a whole number", float: "a finite number", bool: "true or false", str: "text"}


def convert(value: Any, kind: Any, key: str = "") -> Any:
    """Build a `kind` from a TOML value, or raise a `ValueError` that names its dotted `key`."""
    origin = typing.get_origin(kind)
    arguments = typing.get_args(kind)
    if is_dataclass(kind):
        return _table(value, kind, key)
    if origin is Annotated:
        return _constrained(convert(value, arguments[0], key), arguments[1:], key)
    if origin is tuple:
        return _tuple(value, arguments, key)
    if origin is Literal:
        if value not in arguments:
            choices = ", ".join(map(repr, arguments))
            raise ValueError(f"{key} is {value!r}, but must be one of {choices}")
        return arguments[arguments.index(value)]
    if kind is float and type(value) is int:
        return float(value)
    if type(value) is not kind or (kind is float and not math.isfinite(value)):
        raise ValueError(f"{key} is {value!r}, but must be {_WANTED[kind]}")
    return value


def _constrained(value: Any, limits: tuple[Any, ...], key: str) -> Any:
    if limits == (RISING,):
        if not value or list(value) != sorted(value, key=lambda pair: pair[0]):
            raise ValueError(f"{key} must list [progress, value] pairs in rising order of progress")
    elif not limits[0] <= value <= limits[1]:
        raise ValueError(f"{key} is {value:g}, but must lie between {limits[0]} and {limits[1]:g}")
    return value


def _tuple(value: Any, kinds: tuple[Any, ...], key: str) -> tuple[Any, ...]:
    if not isinstance(value, list):
        raise ValueError(f"{key} is {value!r}, but must be a list in square brackets")
    if kinds[-1] is Ellipsis:
        kinds = (kinds[0],) * len(value)
    if len(kinds) != len(value):
        raise ValueError(f"{key} has {len(value)} entries where {len(kinds)} are needed")
    return tuple(convert(item, kind, key) for item, kind in zip(value, kinds, strict=True))


def _table(table: Any, kind: Any, key: str) -> Any:
    if not isinstance(table, dict):
        raise ValueError(f"{key} must be a table, written [{key}]")
    prefix = f"{key}." if key else ""
    names = [item.name for item in fields(kind)]
    for name in table:
        if name not in names:
            hint = f"the keys are {', '.join(names)}"
            if close := difflib.get_close_matches(name, names, 1):
                hint = f"did you mean '{prefix}{close[0]}'"
            raise ValueError(f"unknown key '{prefix}{name}'; {hint}")
    kinds = typing.get_type_hints(kind, include_extras=True)
    return kind(**{name: convert(one, kinds[name], prefix + name) for name, one in table.items()})
