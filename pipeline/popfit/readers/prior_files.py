"""The priors of a posterior as TOML: one table for each parameter."""

import math
import textwrap
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from popfit.errors import UsageError, unknown
from popfit.models.distributions import FORMS, Prior
from popfit.models.priors import DECLARED_PRIORS, Priors
from popfit.support.files.text import read_toml

Tables = dict[str, dict[str, Any]]

_CUTS = ("low", "high")
_HEADER = """\
# Each table replaces one prior; leave out those that you keep. The distributions, with their keys, are
# uniform and log-uniform (low, high), normal (mean, sigma), student (mean, sigma, dof), exponential (mean)
# and fixed (value). Any but fixed may be cut off at low and high.
"""
_LARGEST = 1e30


def _keys(distribution: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys((*FORMS[distribution], *_CUTS * (distribution != "fixed"))))


def _number(key: str, value: Any, may_be_infinite: bool) -> float:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if not is_number or not (abs(value) < _LARGEST or (may_be_infinite and abs(value) == math.inf)):
        raise UsageError(f"{key} must be a finite number, not {value!r}")
    return float(value)


def _prior(name: str, table: Any) -> Prior:
    if not isinstance(table, Mapping):
        raise UsageError(f"{name} must be a table: write [{name}], and its distribution on the next line")
    given = {str(key): value for key, value in table.items() if value is not None}
    if "distribution" not in given:
        raise UsageError(f"{name}.distribution is missing; choose from {', '.join(FORMS)}")
    if (distribution := str(given.pop("distribution")).lower()) not in FORMS:
        raise unknown(f"{name}.distribution", distribution, FORMS)
    for key in sorted(given.keys() - _keys(distribution)):
        raise UsageError(
            f"{name}.{key} is no key of {distribution}, which takes {', '.join(_keys(distribution))}"
        )
    for key in (key for key in FORMS[distribution] if key not in given):
        raise UsageError(f"{name}.{key} is missing; {distribution} needs {', '.join(FORMS[distribution])}")
    numbers = {
        key: _number(f"{name}.{key}", value, key not in FORMS[distribution]) for key, value in given.items()
    }
    prior = Prior.fixed(numbers["value"]) if distribution == "fixed" else Prior(distribution, **numbers)

    positive = {"log-uniform": ("low",), "exponential": ("mean",)}.get(distribution, ("sigma", "dof"))
    for key in (key for key in positive if not getattr(prior, key) > 0):
        raise UsageError(f"{name}.{key} must be above 0, not {numbers[key]:g}")
    if distribution == "exponential" and prior.low == -math.inf:
        prior = replace(prior, low=0.0)
    if distribution != "fixed" and prior.low >= prior.high:
        raise UsageError(f"{name}.low must be below {name}.high")
    low, high = DECLARED_PRIORS[name].limits
    for key in (key for key in ("value", *_CUTS) if math.isfinite(numbers.get(key, math.inf))):
        if not low <= numbers[key] <= high:
            raise UsageError(f"{name}.{key} must lie between {low:g} and {high:g}, not {numbers[key]:g}")
    if not prior.is_fixed and not prior.within(low, high).summary[1] > 0:
        raise UsageError(f"{name}.mean lies so far beyond the prior's range that nothing is left of it")
    return prior


def priors_from(tables: Mapping[Any, Any]) -> dict[str, Prior]:
    for name in sorted(map(str, tables.keys() - DECLARED_PRIORS.keys())):
        raise unknown("prior", name, DECLARED_PRIORS)
    return {name: _prior(name, table) for name, table in tables.items()}


def read_posterior_priors(name: str, value: Any) -> dict[str, Prior]:
    if isinstance(value, Mapping):
        return priors_from(value)
    if not isinstance(value, str | Path):
        raise UsageError(
            f"priors takes a file, or a dict like that of popfit.priors, not {type(value).__name__}"
        )
    tables = read_toml(Path(value).expanduser())
    try:
        return priors_from(tables)
    except UsageError as error:
        raise UsageError(f"{value}: {error}") from None


def as_tables(priors: Priors) -> Tables:
    """An end that is open is None."""
    return {
        name: {"distribution": prior.distribution}
        | {
            key: float(value)
            if math.isfinite(value := getattr(prior, "low" if key == "value" else key))
            else None
            for key in _keys(prior.distribution)
        }
        for name, prior in priors.items()
    }


def as_toml(tables: Tables) -> str:
    blocks = [_HEADER]
    for name, table in tables.items():
        declared = DECLARED_PRIORS[name]
        about = declared.description + ("" if declared.units == "1" else f" ({declared.units})") + "."
        if _prior(name, table) == declared.default:
            about += f" Source: {declared.source}."
        lines = [f"[{name}]", *textwrap.wrap(about, 108, initial_indent="# ", subsequent_indent="# ")]
        lines += [f"{key} = {value!r}".replace("'", '"') for key, value in table.items() if value is not None]
        blocks.append("\n".join(lines) + "\n")
    return "\n".join(blocks)
