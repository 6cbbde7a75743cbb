"""Checked settings: frozen dataclasses whose annotations say what each field accepts."""

import dataclasses
import difflib
import reprlib
import types
from collections.abc import Collection, Iterable, Mapping
from functools import cache
from typing import Annotated, Any, Literal, NamedTuple, Self, Union, cast, get_args, get_origin, get_type_hints

import msgspec
import numpy as np

_KINDS = {bool: "true or false", str: "text", int: "a whole number", float: "a number"}


class InputError(ValueError):
    """A file, keyword, action or observation that cannot be used. The message is one line with the cause."""


class KeywordError(InputError, TypeError):
    """An unknown keyword. Some libraries probe an env with keywords, and look for Python's own error and words."""


class Within(NamedTuple):
    """The closed range of a number, for use as ``Annotated[float, Within(0, 1)]``."""

    low: float
    high: float


class Checked:
    """Base of frozen dataclasses that check and convert their fields when they are made.

    Whole numbers serve as floats and the reverse, lists as tuples, and mappings as nested settings.
    """

    def __post_init__(self) -> None:
        for name, hint in _fields(cast(type, type(self))).items():
            object.__setattr__(self, name, convert(name, getattr(self, name), hint))

    @classmethod
    def from_mapping(cls, values: Mapping[str, Any]) -> Self:
        """Build from keys and values, as in a TOML table. Keys may be in any letter case."""
        known = _fields(cast(type, cls))
        arguments = {}
        for key, value in values.items():
            name = choose("key", str(key), known)
            if name in arguments:
                raise InputError(f"{name} is given twice")
            arguments[name] = value
        for field in dataclasses.fields(cls):  # type: ignore[arg-type]
            if field.name not in arguments and field.default is field.default_factory is dataclasses.MISSING:
                raise InputError(f"{field.name} is missing")
        return cls(**arguments)


def choose(what: str, given: str, options: Iterable[str]) -> str:
    """The option that ``given`` spells, whatever its letter case, and with - and _ alike."""
    spellings = {_plain(option): option for option in options}
    if _plain(given) in spellings:
        return spellings[_plain(given)]
    raise InputError(f"unknown {what} {reprlib.repr(given)}; {_hint(given, spellings.values())}")


def require_known_keywords(given: Iterable[str], known: Collection[str]) -> None:
    """Raise a `KeywordError` for the first of ``given`` that is not exactly one of ``known``."""
    for name in given:
        if name not in known:
            raise KeywordError(f"got an unexpected keyword argument {name!r}; {_hint(name, known)}")


def _hint(given: str, options: Iterable[str]) -> str:
    spellings = {_plain(option): option for option in options}
    close = difflib.get_close_matches(_plain(given), spellings, n=1, cutoff=0.7)
    return f"did you mean {spellings[close[0]]!r}?" if close else f"use one of {', '.join(spellings.values())}"


def convert(name: str, value: Any, hint: Any) -> Any:
    """``value`` as the type ``hint``, or an `InputError` that names it."""
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is Annotated:
        value, (low, high) = convert(name, value, arguments[0]), arguments[1]
        if not low <= value <= high:
            raise InputError(f"{name} must be between {low:g} and {high:g}, not {value:g}")
        return value
    if origin in (Union, types.UnionType):
        return convert(name, value, type(value) if type(value) in arguments else arguments[0])
    if origin is Literal:
        return choose(name, str(value), arguments)
    if origin is tuple:
        return _convert_list(name, value, arguments)
    if hint not in (int, float) and isinstance(value, origin or hint):
        return value
    value = value.item() if isinstance(value, np.generic) else value
    if hint in (int, float) and isinstance(value, int | float) and not -1e300 < value < 1e300:
        raise InputError(f"{name} must be finite, not {reprlib.repr(value)}")
    try:
        if isinstance(value, Mapping) and issubclass(origin or hint, Checked):
            return hint.from_mapping(value)
        return msgspec.convert(value, hint, strict=not isinstance(value, float))  # 2.0 may be an int, but not "2"
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except msgspec.ValidationError:
        wanted = "a table of settings" if issubclass(origin or hint, Checked) else f"a {hint.__name__}"
        raise InputError(f"{name} must be {_KINDS.get(hint, wanted)}, not {reprlib.repr(value)}") from None


def _convert_list(name: str, value: Any, hints: tuple[Any, ...]) -> tuple[Any, ...]:
    if not isinstance(value, list | tuple | np.ndarray):
        table = f" (in TOML: [[{name}]], with two brackets)" if isinstance(value, Mapping) else ""
        raise InputError(f"{name} must be a list{table}, not {reprlib.repr(value)}")
    if hints[-1] is Ellipsis:
        hints = hints[:1] * len(value)
    if len(value) != len(hints):
        raise InputError(f"{name} must hold {len(hints)} values, not {len(value)}")
    return tuple(convert(f"{name}[{index}]", item, hints[index]) for index, item in enumerate(value))


def _plain(name: str) -> str:
    return name.strip().lower().replace("-", "_")


@cache
def _fields(kind: Any) -> dict[str, Any]:
    hints = get_type_hints(kind, include_extras=True)
    return {field.name: hints[field.name] for field in dataclasses.fields(kind)}
