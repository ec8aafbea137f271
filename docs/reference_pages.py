"""Writes the reference pages from the declarations of the functions, options, columns and flags."""

import inspect
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import popfit
from popfit.analysis.registry import known_flags
from popfit.models.priors import DECLARED_PRIORS
from popfit.schema.error_bars import calibrated, error_parts
from popfit.schema.flags import casts_doubt
from popfit.schema.photometry import band_quantities
from popfit.schema.posterior import DRAWN
from popfit.schema.quantities import QUANTITIES
from popfit.schema.quantity import Quantity
from popfit.schema.stores import TRUSTED
from popfit.stages.options.commands import COMMANDS
from popfit.support.options import flag
from popfit.support.options.declare import Option

_MARK = "<!-- The rest is written by reference_pages.py. -->"


def _prose(text: str) -> str:
    return re.sub(r"--[a-z-]+", r"`\g<0>`", re.sub(r"([|*<\[])", r"\\\1", text))


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (headings, ["---"] * len(headings), *rows))


def _spelling(name: str, option: Option, default: object) -> str:
    if not option.section:
        return f"`{name.upper()}`"
    value = "" if option.check.kind is bool else f" {option.check.placeholder}"
    names = option.spellings or [flag(f"no_{name}" if default is True else name)]
    return f"`{', '.join(names)}{value}`".replace("|", r"\|")


def _help(option: Option, default: object) -> str:
    is_shown = default not in (None, False, inspect.Parameter.empty)
    return _prose(option.help) + f" Default: {'on' if default is True else default}." * is_shown


def commands() -> Iterator[str]:
    yield "# Commands and options"
    for name in sorted(COMMANDS, key=lambda name: (name != "survey", name != "fit", name)):
        command = COMMANDS[name]
        yield f"## popfit {name}"
        yield (command.function.__doc__ or "").partition("\n")[0]
        ordered = sorted(command.options.items(), key=lambda pair: pair[1].section)
        for section, options in groupby(ordered, lambda pair: pair[1].section):
            rows = [
                (_spelling(key, one, command.defaults[key]), _help(one, command.defaults[key]))
                for key, one in options
            ]
            yield _table([section or "Arguments", "Meaning"], rows)


def functions() -> Iterator[str]:
    yield "# Python functions"
    yield "`help(popfit.survey)` and the like give these in Python, and `make docs` puts them here."
    for name in popfit.__all__:
        if callable(member := getattr(popfit, name)):
            kind = "autoexception" if inspect.isclass(member) else "autofunction"
            yield f"```{{eval-rst}}\n.. {kind}:: popfit.{name}\n```"


def _quantities(quantities: Iterable[Quantity]) -> str:
    rows = {
        one.name: (f"`{one.name}`", "" if one.units == "1" else one.units, _prose(one.description))
        for one in quantities
    }
    return _table(["Column", "Unit", "Meaning"], rows.values())


def columns() -> Iterator[str]:
    yield "# Columns"
    yield "A table has a row for each spectrum and method, with the columns that its run's options call for."
    yield "## Which rows to use"
    yield "Every table of fits has this column. For a store, `popfit.trusted` gives the same."
    yield _quantities([TRUSTED])
    measured = [one for one in QUANTITIES.values() if one.has_error_bars or one in DRAWN]
    yield "## With error bars"
    yield _quantities(measured)
    yield "Each has companions like these:"
    yield _quantities([*calibrated(QUANTITIES["a_v"]), *error_parts(QUANTITIES["a_v"])])
    yield "These are the companions of them all:"
    yield "\n".join(
        f"- {', '.join(f'`{end.name}`' for end in (*calibrated(one), *error_parts(one)))}" for one in measured
    )
    yield "## Of each band"
    yield _quantities(band_quantities("BAND"))
    companions = {end.name for one in measured for end in (one, *calibrated(one), *error_parts(one))}
    others = [one for name, one in sorted(QUANTITIES.items()) if name not in {*companions, TRUSTED.name}]
    yield "## All others"
    yield "These include the variables of every [store](../stores.md)."
    yield _quantities(others)


def flags() -> Iterator[str]:
    yield "# Flags"
    yield "A row's `flags` are separated by `|`."
    for title, is_grave, note in (
        (
            "Flags that cast doubt",
            True,
            "`trusted` is false for these, and for `class_qso` without `broad_lines`.",
        ),
        ("Other flags", False, "These bear on single columns, or say what was assumed."),
    ):
        yield f"## {title}"
        yield note
        rows = [
            (f"`{name}`", _prose(one.meaning), _prose(one.advice))
            for name, one in sorted(known_flags().items())
            if casts_doubt(name) == is_grave
        ]
        yield _table(["Flag", "Meaning", "What to do"], rows)


def _distribution(table: dict[str, Any]) -> str:
    numbers = (f"{key} {value:g}" for key, value in table.items() if key != "distribution")
    return f"{table['distribution']}: {', '.join(numbers)}"


def priors() -> str:
    rows = []
    for name, table in popfit.priors().items():
        declared = DECLARED_PRIORS[name]
        meaning = declared.description + ("" if declared.units == "1" else f" ({declared.units})")
        limits = "{:g} to {:g}".format(*declared.limits) if math.isfinite(declared.limits[0]) else ""
        rows.append((f"`{name}`", _prose(meaning), _distribution(table), limits, _prose(declared.source)))
    return _table(["Parameter", "Meaning", "Prior", "Hard limits", "Source of the prior"], rows)


def pages(docs: Path) -> dict[Path, str]:
    """They are kept in the repository too, so that links to them work without the site."""
    made = {
        docs / "reference" / f"{page.__name__}.md": f"{_MARK}\n\n" + "\n\n".join(page()) + "\n"
        for page in (commands, functions, columns, flags)
    }
    model = (docs / "model.md").read_text(encoding="utf-8").partition(_MARK)[0]
    return made | {docs / "model.md": f"{model}{_MARK}\n\n{priors()}\n"}


def write_reference(docs: Path) -> None:
    for page, text in pages(docs).items():
        if not page.exists() or page.read_text(encoding="utf-8") != text:
            page.write_text(text, encoding="utf-8")
