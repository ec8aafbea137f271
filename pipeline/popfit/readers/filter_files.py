"""A user's own filter curve, as a text file of wavelength and response."""

import re
from pathlib import Path

import numpy as np

from popfit.errors import PopfitError
from popfit.models.filters import Filter
from popfit.support.files.text import read_columns, read_text
from popfit.support.numerics.arrays import Floats

_UNITS = (
    (r"(?i:ngstr)|Å|\bAA\b|(?i:wave\w*|lambda)\s*[\[(]A[\])]", 1.0),
    (r"(?i)(?<![a-z])(nm|nanomet)", 10.0),
    (r"(?i)(?<![a-z])(micron|micromet|[uµμ]m\b)", 1e4),
)
# Roughly where the bands lie, in Å, that a word of a file's name may stand for.
_USUAL_WAVELENGTHS = {
    r".*uv.*|galex": (1500, 2500),
    r"[ubgv]": (4500,),
    r"[riz]": (7500,),
    r"y": (5500, 10000),
    r"[jh]\d?|ks?": (12500, 20000),
    r"w(ise)?[12]|(irac|ch)[12]?": (40000,),
    r"w3|(irac|ch)[34]?": (70000,),
}
_WEBB_ONLY = re.compile(
    r"f((277|356|444|560|770)w|322w2|(250|300|335|360|410|430|460|480)m|(323|405|466|470)n)"
)
_HUBBLE_ONLY = re.compile(r"f(218|225|275)w")
_LABEL_WITH_NUMBER = re.compile(r"(?i)\d[\d.]*\s*(nm|nanomet\w*|microns?|[uµμ]m|Å|AA|angstr\w*)")
_NEAR = 1.7  # as a ratio of wavelengths
_LONGEST_IN_MICRONS = 100.0
_SHORTEST_END = 1000.0
_ATMOSPHERE_CUTOFF = 3000.0  # below it, a curve in Å looks like one of the near infrared in nm
_MOST_RESPONSE = 100.0  # as a percentage


def _is_ordered(values: Floats) -> bool:
    steps = np.diff(values)
    return bool(((steps >= 0).all() or (steps <= 0).all()) and np.count_nonzero(steps) > steps.size / 2)


def _columns(path: Path) -> tuple[Floats, Floats]:
    """Read wavelength and response in either order: wavelengths run one way, and a response turns."""
    first, second = read_columns(path, 2)
    if _is_ordered(second) and first[0] in (0, 1) and (np.diff(first) == 1).all():
        raise PopfitError(f"{path}: its first column counts the rows; keep only wavelength and response")
    is_swapped = (_is_ordered(second) and second.min() > 0 and not _is_ordered(first)) or (
        first.max() <= _MOST_RESPONSE < second.min()
    )
    return (second, first) if is_swapped else (first, second)


def _usual_wavelengths(name: str) -> list[float]:
    usual: list[float] = []
    for word in re.findall(r"[^\W_]+", name.lower()):
        for pattern, wavelengths in _USUAL_WAVELENGTHS.items():
            usual += wavelengths if re.fullmatch(pattern, word) else ()
        if number := re.fullmatch(r"f(\d{3,4})(w2?|m|n|lp)", word):
            # HST's optical filters are numbered in nm, and infrared ones in hundredths of a micron.
            may_be_optical = 218 <= int(number[1]) < 1000 and not _WEBB_ONLY.fullmatch(word)
            scales = [10] * may_be_optical + [100] * (not _HUBBLE_ONLY.fullmatch(word))
            usual += [scale * int(number[1]) for scale in scales]
    return usual


def _check_unit(path: Path, curve: Filter, is_stated: bool) -> None:
    """Refuse a curve that may be in nm: by where its name says that it lies, or else by where it ends."""
    usual = np.array(_usual_wavelengths(path.stem))
    end = curve.wavelength[-1]

    def is_usual(wavelength: float) -> bool:
        return bool((np.abs(np.log(usual / wavelength)) < np.log(_NEAR)).any())

    may_be_nm = is_usual(10 * curve.pivot) or (end < _ATMOSPHERE_CUTOFF and not is_usual(curve.pivot))
    if is_usual(curve.pivot) and curve.pivot > _ATMOSPHERE_CUTOFF:
        may_be_nm = False
    if end < _SHORTEST_END or (may_be_nm and not is_stated):
        raise PopfitError(
            f"{path}: ends at {end:g}, which may be nm; "
            "state the unit at its top, as '# wavelength in nm' or '# wavelength in Angstrom'"
        )


def _stated_scales(path: Path, longest: float) -> list[float]:
    """Give the Å in the unit that the heading states, if it does. One after a number is only a remark."""
    lines = read_text(path).splitlines()[:50]
    heading = " ".join(line for line in lines if re.search("[A-DF-Za-df-zÅ]", line))
    scales = [scale for pattern, scale in _UNITS if re.search(pattern, _LABEL_WITH_NUMBER.sub("", heading))]
    if longest < _LONGEST_IN_MICRONS and 10.0 not in scales:
        return [1e4]
    scales = [scale for scale in scales if scale < 1e4 or longest < _SHORTEST_END]
    if len(scales) > 1:
        raise PopfitError(f"{path}: its heading names several units; leave only that of the wavelengths")
    if not scales and longest < _SHORTEST_END and re.search(_UNITS[1][0], heading):
        return [10.0]  # no curve lies there in Å
    return scales


def read_curve(path: Path) -> Filter:
    wavelength, response = _columns(path)
    scales = _stated_scales(path, wavelength.max())
    wavelength, first = np.unique([*scales, 1.0][0] * wavelength, return_index=True)
    if wavelength.size < 3 or wavelength[0] <= 0 or not response.max() > 0:
        raise PopfitError(
            f"{path}: not a filter curve; it needs three or more rows of a positive wavelength and its "
            "transmission, which must be above zero somewhere"
        )
    curve = Filter(wavelength, response[first].clip(0))
    _check_unit(path, curve, bool(scales))
    return curve
