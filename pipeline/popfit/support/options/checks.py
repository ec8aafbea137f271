"""Checks that turn what a user typed or passed into clean values."""

import math
import operator
import pkgutil
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from popfit.errors import UsageError, unknown
from popfit.support.options import Location, flag

Value = TypeVar("Value", covariant=True)
Known = Iterable[str] | str  # or a registry as ``module:name``, where that is slow to import


@dataclass(frozen=True, eq=False)
class Check(Generic[Value]):
    convert: Callable[[str, Any], Value]  # takes the option's name, for its message
    kind: type = str  # on the command line
    is_path: bool = False
    placeholder: str = "TEXT"  # stands for its value in --help


def _unchanged(name: str, value: Any) -> Any:
    return value


def _switch(name: str, value: Any) -> bool:
    if not isinstance(value, str):
        return bool(value)
    if value.strip().lower() not in _WORDS:
        raise UsageError(f"{flag(name)} takes true or false, not {value!r}")
    return _WORDS[value.strip().lower()]


def deferred(converter: str, placeholder: str = "PATH") -> Check[Any]:
    """Check with the function ``module:name``, imported only when used so that --help is instant."""
    return Check(
        lambda name, value: pkgutil.resolve_name(converter)(name, value),
        is_path=placeholder in ("PATH", "FILE", "DIR"),
        placeholder=placeholder,
    )


_WORDS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "0", ""), False
)
SWITCH = Check(_switch, bool)
TEXT = Check(lambda name, value: str(value))
ANYTHING: Check[Any] = Check(_unchanged, placeholder="PATH")
# A recipe makes sure that each input exists, or is the output of an earlier step.
INPUTS: Check[Any] = Check(_unchanged, placeholder="PATHS")
INPUT_PATH: Check[Location] = Check(_unchanged, is_path=True, placeholder="PATH")
OUTPUT_PATH: Check[Location] = Check(_unchanged, is_path=True, placeholder="PATH")


def number(low: float = -math.inf, high: float = math.inf) -> Check[float]:
    def convert(name: str, value: Any) -> float:
        try:
            result = float(value)
        except (TypeError, ValueError):
            raise UsageError(f"{flag(name)} takes numbers, not {value!r}") from None
        if not (math.isfinite(result) and low <= result <= high):
            raise UsageError(f"{flag(name)} must lie between {low:g} and {high:g}, not {value}")
        return result

    return Check(convert, float, placeholder="NUMBER")


def count(low: int = 1, high: int = 10**9) -> Check[int]:
    def convert(name: str, value: Any) -> int:
        try:
            result = int(value) if isinstance(value, str) else operator.index(value)
        except (TypeError, ValueError):
            raise UsageError(f"{flag(name)} takes a whole number, not {value!r}") from None
        if not low <= result <= high:
            raise UsageError(f"{flag(name)} must lie between {low:,} and {high:,}, not {value}")
        return result

    return Check(convert, int, placeholder="N")


def items(name: str, value: Any) -> list[Any]:
    if isinstance(value, str):
        listed = [item.strip() for item in value.split(",") if item.strip()]
    else:
        listed = list(value) if isinstance(value, Iterable) else [value]
    if not listed:
        raise UsageError(f"{flag(name)} is empty")
    return listed


def numbers(low: float, high: float) -> Check[tuple[float, ...]]:
    """Distinct numbers, in ascending order."""
    each = number(low, high).convert
    return Check(
        lambda name, value: tuple(sorted({each(name, item) for item in items(name, value)})),
        placeholder="A,B,…",
    )


def interval(low: float, high: float) -> Check[tuple[float, float]]:
    def convert(name: str, value: Any) -> tuple[float, float]:
        ends = [number(low, high).convert(name, item) for item in items(name, value)]
        if len(ends) != 2 or ends[0] >= ends[1]:
            raise UsageError(f"{flag(name)} takes LOW,HIGH with LOW below HIGH, not {value}")
        return ends[0], ends[1]

    return Check(convert, placeholder="LOW,HIGH")


def choose(what: str, value: Any, known: Known) -> str:
    names = list(pkgutil.resolve_name(known) if isinstance(known, str) else known)
    if str(value).lower() not in names:
        raise unknown(what, str(value), names)
    return str(value).lower()


def choice(known: Known, what: str | None = None) -> Check[str]:
    return Check(lambda name, value: choose(what or name, value, known), placeholder="NAME")


def choices(known: Known, what: str) -> Check[tuple[str, ...]]:
    return Check(
        lambda name, value: tuple(dict.fromkeys(choose(what, x, known) for x in items(name, value))),
        placeholder="A,B,…",
    )


WAVELENGTHS = (10.0, 1e7)
WAVELENGTH_RANGE = interval(*WAVELENGTHS)
