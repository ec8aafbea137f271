"""STARLIGHT's mask files: a count, then that many lines of from, to and weight."""

from pathlib import Path

from popfit.errors import UsageError
from popfit.fitting.masks import EMISSION_LINES
from popfit.models.settings import Window
from popfit.support.files.text import (
    FormatError,
    content_lines,
    find_delimiter,
    is_comment,
    numeric_columns,
    read_text,
    split_cells,
)
from popfit.support.options import Location

_NAMED: dict[str, tuple[Window, ...]] = {"lines": EMISSION_LINES, "none": ()}


def mask_windows(mask: Location) -> tuple[Window, ...]:
    if str(mask).lower() in _NAMED:
        return _NAMED[str(mask).lower()]
    try:
        return _parse(read_text(Path(mask).expanduser()))
    except FormatError as error:
        raise UsageError(f"{mask}: {error}; --mask takes lines, none or a STARLIGHT mask file") from None


def _cells(line: str) -> list[str]:
    """The first three cells. What follows them is free text, which may hold any mark."""
    words = line.split()
    spaced = len(words) >= 3 and not any(
        ";" in word or word.endswith(",") or word.count(",") > 1 for word in words[:2]
    )
    return words[:3] if spaced else split_cells(line, find_delimiter(line))[:3]


def _parse(text: str) -> tuple[Window, ...]:
    lines = [(number, line) for number, line in content_lines(text) if not is_comment(line)]
    count = lines[0][1].split()[0].strip(",;") if lines else ""
    if not count.isdecimal():
        raise FormatError("the first line must be the number of windows")
    rows = [(number, _cells(line)) for number, line in lines[1 : 1 + int(count)]]
    if len(rows) < int(count):
        raise FormatError(f"it lists {len(rows)} of its {count} windows")
    for number, cells in rows:
        if len(cells) < 3:
            raise FormatError(f"line {number} must give a start wavelength, an end wavelength and a weight")
    windows = tuple(zip(*(column.tolist() for column in numeric_columns(rows, range(3))), strict=True))
    for (number, _), (low, high, weight) in zip(rows, windows, strict=True):
        if not (low <= high < 1e9 and 0 <= weight < 1e9):
            raise FormatError(f"line {number} needs a start wavelength ≤ its end, and a weight of 0 or more")
    return windows
