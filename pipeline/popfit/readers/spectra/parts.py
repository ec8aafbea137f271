"""Files with several extensions or sets of columns: further objects, or further arms of one."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from popfit.errors import SpectrumError
from popfit.readers.spectra.columns import floats
from popfit.readers.spectra.names import is_arm
from popfit.readers.spectra.raw import Contents, RawSpectrum
from popfit.readers.spectra.units import to_angstrom
from popfit.schema.flags import ARMS_ASSUMED, Flag

MOST_ARMS = 100  # echelle orders
_MOST_OVERLAP = 0.5  # of the shorter of two arms


class FilePart(NamedTuple):
    label: str
    contents: Contents
    target: str = ""  # the object, if the file names it


def _span(raw: RawSpectrum) -> tuple[float, float]:
    wavelength = to_angstrom(floats(raw.wavelength), raw.wavelength_unit)
    flux = floats(raw.flux)
    covered = wavelength[np.isfinite(flux) & (flux != 0) & (wavelength > 0)]
    return covered.min(), covered.max()


def _are_arms(parts: Sequence[FilePart]) -> bool:
    first = parts[0]
    if len(parts) > MOST_ARMS or any(
        (part.target, part.contents.sizes) != (first.target, first.contents.sizes) for part in parts
    ):
        return False
    middle = 0
    for size in first.contents.sizes.values():  # a cube's edges are often empty
        middle = middle * size + size // 2
    try:
        spans = sorted(_span(part.contents.read(middle, middle + 1)[0]) for part in parts)
    except (SpectrumError, ValueError, IndexError):  # each part then meets its own fate
        return False
    return all(a[1] - b[0] < _MOST_OVERLAP * min(a[1] - a[0], b[1] - b[0]) for a, b in pairwise(spans))


def joined(label: str, parts: Sequence[FilePart], flags: Sequence[Flag] = ()) -> FilePart:
    """Join the arms of one object."""

    def read(start: int, stop: int) -> list[RawSpectrum]:
        spectra = []
        for first, *others in zip(*(part.contents.read(start, stop) for part in parts), strict=True):
            first.redshift = next(
                (arm.redshift for arm in (first, *others) if arm.redshift is not None), None
            )
            first.arms = others
            first.flags = [*first.flags, *flags]
            first.origins["columns"] = (
                f"{first.origins.get('columns', '')}; joined: {', '.join(p.label for p in parts)}"
            )
            spectra.append(first)
        return spectra

    return FilePart(label, replace(parts[0].contents, read=read, gather=None)) if len(parts) > 1 else parts[0]


def _objects(parts: Sequence[FilePart]) -> list[FilePart]:
    by_stem: dict[str, list[FilePart]] = {}
    for position, part in enumerate(parts):
        words = re.findall(r"\d+|[^\W\d_]+", part.label)
        stem = "-".join(word for word in words if not is_arm(word))
        by_stem.setdefault(stem if any(map(is_arm, words)) else f"/{position}", []).append(part)
    found = []
    for stem, members in by_stem.items():
        found += [joined(stem, members)] if len(members) > 1 and _are_arms(members) else members
    unnamed_arms = len(found) == len(parts) > 1 and not parts[0].contents.sizes and _are_arms(parts)
    return [joined("", parts, [ARMS_ASSUMED])] if unnamed_arms else found


def one_after_another(parts: Sequence[FilePart]) -> Contents:
    """Concatenate the spectra of several parts. Of cubes, only the first part is read."""
    if len(parts) == 1:
        return parts[0].contents
    if any(part.contents.is_cube for part in parts):  # maps have room for one
        return replace(parts[0].contents, not_read=tuple(part.label for part in parts[1:]))
    starts = np.cumsum([0, *(part.contents.length for part in parts)])

    def read(index: int) -> RawSpectrum:
        which = int(starts.searchsorted(index, "right")) - 1
        part = parts[which]
        within = index - int(starts[which])
        [raw] = part.contents.read(within, within + 1)
        raw.label = f"{part.label},{raw.label}" if part.contents.sizes else part.target or part.label
        if not part.contents.sizes and sum(other.target == part.target for other in parts) > 1:
            raw.label = part.label
        return raw

    return Contents.each(read, {"row": int(starts[-1])})


def combined(parts: Sequence[FilePart]) -> Contents:
    """Join the parts that cover different wavelengths of one object, and keep the others apart."""
    return one_after_another(_objects(parts))


def rows_joined(contents: Contents) -> Contents:
    """Join rows into one spectrum if they are the orders or segments of one object."""
    if not 1 < contents.length <= MOST_ARMS:
        return contents

    def row(index: int) -> FilePart:
        return FilePart(str(index), Contents.single(lambda: contents.read(index, index + 1)[0]))

    parts = [row(index) for index in range(contents.length)]
    return (
        joined("", parts, [ARMS_ASSUMED]).contents if _are_arms(parts[:2]) and _are_arms(parts) else contents
    )
