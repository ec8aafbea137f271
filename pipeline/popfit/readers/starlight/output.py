"""STARLIGHT's output files, of versions 04 and 05."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from popfit.models.constants import SOLAR_METALLICITY
from popfit.support.files.text import FormatError, content_lines, numeric_columns, read_text
from popfit.support.numerics.arrays import Floats

LAWS = {"ccm": "CCM", "calzetti": "CAL"}
MASKED = 0
CLIPPED = -1
FLAGGED = -2  # weights of the pixels that it left out
_LABELLED = re.compile(r"\s*(\S+)[^\[]*\[([\w/-]+)")
_BANNER = "OUTPUT of Starlight"
Lines = list[tuple[int, str]]


@dataclass(frozen=True, eq=False)
class StarlightOutput:
    """Flux is in the unit of the input spectrum, and masses are in M☉ if that is L☉/Å."""

    law: str
    chi2: float
    n_pixels: int
    a_v: float
    broadening: float  # km/s, of the base; not corrected for resolution
    velocity: float
    masses: Floats  # formed, by component
    ages: Floats
    metallicities: Floats  # Z☉
    surviving: Floats
    wavelength: Floats
    flux: Floats
    model: Floats
    weight: Floats  # 1 / error where it is above zero, else why the pixel was left out


def _table(lines: Lines, start: int, count: int, columns: list[int], what: str) -> list[Floats]:
    # Fortran's fixed widths let a negative number touch the one before it.
    rows = [
        (n, re.sub(r"(?<=\.\d\d)(\d*)-(?=\d*\.)", r"\1 -", line).split())
        for n, line in lines[start : start + count]
    ]
    n_complete = sum(len(cells) > max(columns) for _, cells in rows)
    if n_complete < count or count < 1:
        raise FormatError(f"truncated: it has {n_complete} of its {count} {what}")
    if rows[-1][1] and len(lines[start + count - 1][1].rstrip()) < len(lines[start][1].rstrip()):
        raise FormatError(f"truncated in the last of its {what}")
    return numeric_columns(rows, columns)


def parse_output(text: str) -> StarlightOutput:
    lines = content_lines(text)
    version = re.search(
        r"OUTPUT of (\S*Starlight\S*?_v(\d+))", "".join(line for _, line in lines[:4]), re.IGNORECASE
    )
    if version and (int(version[2]) not in (4, 5) or not version[1].lower().startswith("starlight")):
        raise FormatError(f"written by {version[1]}; popfit reads the outputs of STARLIGHT v04 and v05")
    if not any(_BANNER.lower() in line.lower() for _, line in lines[:4]):
        raise FormatError("not a STARLIGHT output" if lines else "the file is empty")
    labelled: dict[str, tuple[int, str]] = {}
    for index, (_, line) in enumerate(lines):
        if "[" in line and (match := _LABELLED.match(line)):
            labelled.setdefault(match[2], (index, match[1]))

    def entry(label: str) -> tuple[int, str]:
        if label not in labelled:
            raise FormatError(f"truncated, or the fit was abandoned: it has no [{label}]")
        return labelled[label]

    def number(label: str) -> float:
        index, cell = entry(label)
        if not np.isfinite(value := numeric_columns([(lines[index][0], [cell])], [0])[0][0]):
            raise FormatError(f"its [{label}] is {cell}")
        return float(value)

    share, ages, z, surviving = _table(
        lines, entry("YAV_min")[0] + 2, int(number("N_base")), [2, 4, 5, 8], "components"
    )
    wavelength, flux, model, weight = _table(
        lines, entry("Nl_obs")[0] + 1, int(number("Nl_obs")), [0, 1, 2, 3], "pixels"
    )
    if not ((share >= 0) & (ages > 0) & (z > 0) & (surviving >= 0)).all():
        raise FormatError("a component has no mass, age or metallicity, as with a power law in the base")
    if (scale := number("fobs_norm")) <= 0:
        raise FormatError("the spectrum has no flux in the window that normalises it")
    n_pixels = int(number("Nl_eff"))
    weight[np.isnan(weight)] = np.nanmax(weight, initial=1.0)  # stars fill a field that overflows
    return StarlightOutput(
        entry("red_law_option")[1],
        number("chi2/Nl_eff") * n_pixels,
        n_pixels,
        number("AV_min"),
        number("vd_min"),
        number("v0_min"),
        share / 100 * number("Mini_tot"),
        ages,
        z / SOLAR_METALLICITY,
        surviving,
        wavelength,
        flux * scale,
        model * scale,
        np.where(weight > 0, weight / scale, weight),
    )


def read_output(path: Path) -> StarlightOutput:
    return parse_output(read_text(path))
