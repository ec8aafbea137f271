"""The page's table of fits to real spectra, with a row for each fit."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from popfit.analysis.registry import known_quantities
from popfit.figures.sampling import at_positions, by_spectrum, even_sample, worst_first
from popfit.figures.summary import aperture_note
from popfit.schema.quantity import OK
from popfit.support.numerics.arrays import Indices

MOST_ROWS = 3000


class PageColumn(NamedTuple):
    variable: str
    heading: str
    decimals: int = 2
    log: bool = False


def _columns() -> list[PageColumn]:
    """List what the page may show. One that holds text is shown, and sorted, as text."""
    declared = (
        PageColumn(quantity.name, quantity.heading, quantity.decimals, log=quantity.scales_with == "mass")
        for quantity in known_quantities().values()
        if quantity.heading
    )
    return [
        PageColumn("name", "name"),
        PageColumn("method", "method"),
        PageColumn("snr_pixel", "S/N", 1),
        PageColumn("chi2_per_pixel", "χ²/pixel"),
        *declared,
        PageColumn("flags", "flags"),
    ]


class Cells(NamedTuple):
    """A column as the page shows it."""

    heading: str
    is_text: bool
    values: list[str]
    intervals: list[str]


class FitTable(NamedTuple):
    columns: list[Cells]
    notes: list[str]


def _shown_spectra(ranked: Indices, most: int) -> tuple[Indices, list[str]]:
    if ranked.size <= most:
        return np.sort(ranked), []
    worst = ranked[: most // 3]
    others = even_sample(np.sort(ranked[worst.size :]), most - worst.size)
    note = (
        f"The table shows {most:,} of the {ranked.size:,} spectra that have a fit: the {worst.size:,} with "
        f"the highest χ²/pixel, and an even sample of the rest. popfit fit --table writes them all."
    )
    return np.union1d(worst, others), [note]


def _cells(fits: xr.Dataset, column: PageColumn) -> Iterator[Cells]:
    """The raw values with their Monte Carlo interval, then the corrected ones with the calibrated."""
    fitted = by_spectrum(fits["status"]) == OK

    def of_each_fit(suffix: str) -> np.ndarray:
        return np.broadcast_to(by_spectrum(fits[column.variable + suffix]), fitted.shape)[fitted]

    def numbers(suffix: str) -> list[str]:
        if column.variable + suffix not in fits:
            return [""] * int(fitted.sum())
        with np.errstate(divide="ignore", invalid="ignore"):
            values = np.log10(of_each_fit(suffix)) if column.log else of_each_fit(suffix)
        return [f"{value:z.{column.decimals}f}" if np.isfinite(value) else "" for value in values]

    def intervals(low: str, high: str) -> list[str]:
        ends = zip(numbers(low), numbers(high), strict=True)
        return [f"({start} to {end})" if start and end else "" for start, end in ends]

    if fits[column.variable].dtype.kind not in "fiu":
        words = of_each_fit("").tolist()
        words = [flags.replace("|", ", ") for flags in words] if column.variable == "flags" else words
        yield Cells(column.heading, True, words, [""] * len(words))
        return
    yield Cells(column.heading, False, numbers(""), intervals("_p16", "_p84"))
    if f"{column.variable}_corrected" in fits:
        heading = f"{column.heading}, corrected"
        yield Cells(heading, False, numbers("_corrected"), intervals("_low68", "_high68"))


def _has_values(fits: xr.Dataset, name: str) -> bool:
    return name in fits and (fits[name].dtype.kind != "f" or bool(fits[name].notnull().any()))


def fit_table(fits: xr.Dataset) -> FitTable | None:
    """None if nothing was fitted."""
    if not (ranked := worst_first(fits)).size:
        return None
    positions, notes = _shown_spectra(ranked, MOST_ROWS // fits.sizes["method"])
    shown = at_positions(fits, positions)
    shown = shown.assign(chi2_per_pixel=shown["chi2"] / shown["n_pixels"])
    present = [column for column in _columns() if _has_values(shown, column.variable)]
    notes.append("popfit plot FOLDER NAME draws any of these. The table scrolls sideways.")
    notes.append("Masses are in M☉, ages in yr, Z in Z☉, A_V in mag and σ in km/s. S/N is per pixel.")
    notes.append(aperture_note(fits))
    for suffix, note in (
        ("_p16", "Beside a raw value is its Monte Carlo 68% interval."),
        ("_low68", "Beside a corrected value is its 68% interval."),
    ):
        notes += [note] if any(column.variable + suffix in shown for column in present) else []
    return FitTable([cells for column in present for cells in _cells(shown, column)], notes)
