"""EAZY's catalogues, translate files and FILTER.RES (Brammer et al. 2008).

A band of theirs is called by its column and its filter's number, such as ``f814w_f16``.
"""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from popfit.errors import PopfitError
from popfit.models.filters import Filter
from popfit.readers.catalogue_columns import Listing
from popfit.readers.spectra.band_names import parse_band_column
from popfit.support.files.text import content_lines, is_comment, read_text
from popfit.support.numerics.arrays import Floats

_CODE = re.compile(r"([FE])(\d+)")
_BAND = re.compile(r"(?:.*_)?f(\d+)")
_NOT_OBSERVED = -90.0  # EAZY's own default


def read_translation(name: str, value: Any) -> tuple[tuple[str, str], ...]:
    if isinstance(value, Mapping):
        return tuple((str(column), str(code)) for column, code in value.items())
    lines = (line for _, line in content_lines(read_text(Path(value).expanduser())) if not is_comment(line))
    rows = [re.split(r"[\s,]+", line.strip()) for line in lines]
    if not any(len(row) > 1 and _CODE.fullmatch(row[1]) for row in rows):
        raise PopfitError(f"{value}: not an EAZY translate file; its lines must be like 'f_f814w F16'")
    return tuple((row[0], row[1]) for row in rows if len(row) > 1)


def files_beside(catalogue: Path) -> tuple[Path | None, Path | None]:
    """Find the translate file and the FILTER.RES in its folder, where there is just one of each."""
    translations, curves = (
        [file for file in catalogue.parent.glob(pattern) if file.suffix != ".info"]
        for pattern in ("*.translate", "FILTER.RES*")
    )
    return translations[0] if len(translations) == 1 else None, curves[0] if len(curves) == 1 else None


def filter_columns(names: Sequence[str], translation: Mapping[str, str]) -> list[tuple[int, int, int]]:
    """Give the number of each band's filter, and the places of its flux and its error."""
    places: dict[str, list[int]] = {}
    for at, name in enumerate(names):
        places.setdefault(translation.get(name, name), []).append(at)
    numbers = (match[2] for code in places if (match := _CODE.fullmatch(code)) and match[1] == "F")
    return [
        (int(n), *pair)
        for n in numbers
        for pair in zip(places[f"F{n}"], places.get(f"E{n}", []), strict=False)
    ]


def _to_total(listing: Listing, names: list[str]) -> Floats | float:
    """A column TOTn holds the whole galaxy's flux in filter n, where the others are of an aperture."""
    for at, name in enumerate(names):
        if (match := re.fullmatch(r"TOT(\d+)", name)) and f"F{match[1]}" in names:
            total, part = (listing.numbers(place)[0] for place in (at, names.index(f"F{match[1]}")))
            return np.divide(total, part, out=np.ones(total.size), where=(total > 0) & (part > 0))
    return 1.0


def translated(listing: Listing, translation: Mapping[str, str], zero_point: float | None) -> Listing:
    """Rename its columns as popfit's own. One that is not of EAZY is returned as it is."""
    if not (columns := filter_columns(listing.names, translation)):
        return listing
    if zero_point is None:
        raise PopfitError(
            "is an EAZY catalogue, whose fluxes need an AB zero point; "
            "give --zero-point (EAZY's PRIOR_ABZP), such as 25, or 23.9 for µJy"
        )
    names = [translation.get(name, name) for name in listing.names]
    scale = 10 ** (-0.4 * zero_point) * _to_total(listing, names)
    # Its other fluxes, which EAZY would not fit, must not be taken for bands. A bare z is one of them.
    names = ["" if parse_band_column(0, name, "") or re.match(r"(?i)[fe]_", name) else name for name in names]
    units, cells = list(listing.units), list(listing.columns)
    for number, *places in columns:
        stem = re.sub(r"[\W_]+", "", re.sub(r"(?i)^f(lux)?_|_?flux$", "", listing.names[places[0]])).lower()
        band = f"f{number}" if _CODE.fullmatch(listing.names[places[0]]) else f"{stem}_f{number}"
        flux, error = (listing.numbers(at)[0] for at in places)
        is_observed = (flux > _NOT_OBSERVED) & (error > 0)
        for at, values, ending in zip(places, (flux, error), ("", "_error"), strict=True):
            names[at], units[at] = f"flux_{band}{ending}", "maggies"
            cells[at] = np.where(is_observed, values, np.nan) * scale
    return Listing(names, units, cells, listing.lines)


@lru_cache(maxsize=2)
def _curves(path: Path, version: str) -> list[list[str]]:
    lines = [line for line in read_text(path).splitlines() if line.strip()]
    curves: list[list[str]] = []
    at = 0
    while at < len(lines):
        count = lines[at].split()[0]
        if not count.isdecimal() or at + int(count) >= len(lines):
            raise PopfitError(
                f"{path}: not an EAZY FILTER.RES file, or damaged at its filter {len(curves) + 1}"
            )
        curves.append(lines[at + 1 : at + 1 + int(count)])
        at += 1 + int(count)
    return curves


def numbered_curve(path: Path, band: str, version: str) -> Filter | None:
    """Read a band's curve, if its name gives a number. ``version`` changes with the file."""
    if not (match := _BAND.fullmatch(band)):
        return None
    curves = _curves(path, version)
    if not 1 <= (number := int(match[1])) <= len(curves):
        raise PopfitError(f"{path}: has {len(curves)} filters, and so none for {band}")
    try:
        _, wavelength, response = np.loadtxt(curves[number - 1], ndmin=2).T
    except ValueError:
        raise PopfitError(f"{path}: its filter {number} is not three columns of numbers") from None
    wavelength, first = np.unique(wavelength, return_index=True)
    return Filter(wavelength, response[first].clip(0))
