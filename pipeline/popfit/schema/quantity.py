"""What is declared of anything that a store or a table holds."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from popfit.schema.flags import Flag

OK = "ok"
PENDING = "pending"
RETRY_LATER = "could not be read just now"  # begins the status of a spectrum that the next run tries again

Dims = tuple[str, ...]
PER_SPECTRUM: Dims = ()
PER_FIT: Dims = ("method",)


@dataclass(frozen=True)
class Quantity:
    name: str
    description: str
    units: str = "1"
    dtype: str = "float64"
    dims: Dims = PER_FIT  # in a store of fits, after those of the spectra; other stores state their own
    # One that goes as the mass is unknown without an absolute flux. Both kinds add up over spaxels.
    scales_with: Literal["mass", "flux", None] = None
    kind: Literal["mass", "surviving mass", "rate", "log age", "signed", None] = None
    has_error_bars: bool = False
    limits: tuple[float, float] = (-math.inf, math.inf)  # that its calibrated intervals keep within
    heading: str = ""  # gives it a column in the report's table
    decimals: int = 2
    long_name: str = ""  # labels a plot's axis, where the description's first clause would not do

    @property
    def is_text(self) -> bool:
        return self.dtype == "str"

    @property
    def fill(self) -> Any:
        """What an unwritten chunk reads as. No finished value can be mistaken for it."""
        return {"str": PENDING, "int64": -1, "bool": False}.get(self.dtype, math.nan)

    @property
    def label(self) -> str:
        return self.long_name or re.split(r"[,;:] (?![^(]*\))", self.description)[0]

    @property
    def attrs(self) -> dict[str, str]:
        return {"units": self.units, "long_name": self.label, "description": self.description}

    def derived(self, suffix: str, description: str, **changes: Any) -> "Quantity":
        """Declare a companion of this quantity, such as its error."""
        if self.units == "dex":  # which does not say what it is the logarithm of
            description = f"{description}, the {self.description}"
        label = f"{self.label}, {suffix.replace('_', ' ')}"
        plain = replace(self, name=f"{self.name}_{suffix}", has_error_bars=False, heading="", long_name=label)
        return replace(plain, description=description, **changes)

    @property
    def error(self) -> "Quantity":
        return self.derived("error", f"standard deviation of {self.name}")


def text(name: str, description: str, **details: Any) -> Quantity:
    return Quantity(name, description, dtype="str", **details)


def integer(name: str, description: str, **details: Any) -> Quantity:
    return Quantity(name, description, dtype="int64", **details)


def names_of(quantities: Iterable[Quantity]) -> tuple[str, ...]:
    return tuple(quantity.name for quantity in quantities)


class UndeclaredOutputError(AssertionError):
    """A fault in the code, which no spectrum's status may hide."""


@dataclass
class Findings:
    """The values and flags that a part of the model, or a step of the analysis, yields."""

    values: dict[str, Any] = field(default_factory=dict)
    flags: list[Flag] = field(default_factory=list)

    def flag(self, flag: Flag, when: object = True) -> None:
        if when and flag not in self.flags:
            self.flags.append(flag)

    def update(self, other: "Findings") -> None:
        self.values |= other.values
        for flag in other.flags:
            self.flag(flag)

    def checked(self, author: str, quantities: Iterable[Quantity], flags: Iterable[Flag]) -> "Findings":
        """Refuse anything that ``author`` has not declared, since it would be dropped in silence."""
        undeclared = (self.values.keys() - names_of(quantities)) | (set(self.flags) - set(flags))
        if undeclared:
            raise UndeclaredOutputError(
                f"{author} yields {', '.join(sorted(undeclared))} without declaring it"
            )
        return self
