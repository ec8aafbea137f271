"""What a catalogue's columns mean, and their values row by row."""

import math
from typing import Any, NamedTuple

import numpy as np

from popfit.files.text import FormatError, tolerant_numbers
from popfit.models.spectrum import Photometry
from popfit.numerics.arrays import Floats
from popfit.readers.spectra.columns import Column, distances, floats, redshifts
from popfit.readers.spectra.dispersers import DISPERSERS, dispersers_in
from popfit.readers.spectra.names import TEXT_ROLES, find_roles, role_of
from popfit.readers.spectra.photometry import REAL_MAGNITUDES, BandColumn, find_bands, read_bands
from popfit.readers.spectra.positions import Position, position

_MOST_NAMED = 40
_TRUTH = dict.fromkeys(("true", "t", "yes", "y", "<", ">"), "1") | dict.fromkeys(
    ("false", "f", "no", "n"), "0"
)


class Listing(NamedTuple):
    names: list[str]
    units: list[str]
    columns: list[Any]
    lines: list[int] | None = None  # of each row, where the cells are text

    def texts(self, role: str) -> list[str]:
        if (at := find_roles(self.names).get(role)) is None:
            return []
        if self.lines is not None:
            return self.columns[at]
        return np.ma.filled(np.ma.asarray(self.columns[at]).astype(str), "").tolist()

    def numbers(self, at: int) -> tuple[Floats, dict[int, str]]:
        """Read a column, with the text of each row that is no number."""
        cells = self.columns[at]
        if self.lines is None:
            if cells.dtype.kind in "biuf":
                return (floats(cells) if cells.ndim == 1 else np.full(len(cells), np.nan)), {}
            cells = np.ma.filled(np.ma.asarray(cells).astype(str), "").tolist()
        cells = [_TRUTH.get(cell.lower(), cell) for cell in cells]
        return tolerant_numbers(cells, self.lines or range(1, len(cells) + 1))


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


class CatalogueColumns:
    def __init__(self, listing: Listing) -> None:
        self._listing = listing
        self._roles = roles = find_roles(listing.names)
        self._used = {at for role, at in roles.items() if role in TEXT_ROLES}
        self._texts = {role: listing.texts(role) for role in TEXT_ROLES}
        self.paths = self._texts["path"]
        self.problems: dict[int, str] = {}  # by row
        self.remarks: list[str] = []
        self._values = self._read_values()
        self._read_photometry()
        if unknown := sorted({text for text in self._texts["disperser"] if text and not dispersers_in(text)}):
            self.remarks.append(
                f"the disperser {unknown[0]!r} is none of {', '.join(DISPERSERS)}, and is ignored"
            )

    def _column(self, at: int) -> Column:
        values, _ = self._listing.numbers(at)
        return Column(self._listing.names[at], values, self._listing.units[at])

    def _use(self, at: int) -> None:
        self._used.add(at)
        for row, cell in self._listing.numbers(at)[1].items():
            self.problems[row] = (
                f"its {self._listing.names[at]} in the catalogue is {cell[:40]!r}, not a number"
            )

    def _read_values(self) -> dict[str, Floats]:
        """Read the columns that stand in for options."""
        listing = self._listing
        roles = dict(self._roles)
        for at, (name, unit) in enumerate(zip(listing.names, listing.units, strict=True)):
            if name.strip().lower() == "d" and role_of(f"d [{unit}]"):
                roles.setdefault("distance", at)
        columns: dict[str, Column] = {
            role: self._column(roles[role]) for role in ("redshift", "cz", "ebv", "distance") if role in roles
        }
        values = {}
        if found := redshifts(columns, listing.names):
            values["redshift"] = found[0]
            self._use(listing.names.index(found[1]))
        for role in ("ebv", "distance"):
            if role in columns:
                values[role] = distances(columns[role]) if role == "distance" else columns[role].values
                self._use(roles[role])
        return values

    def _read_photometry(self) -> None:
        listing = self._listing
        bands, remarks = find_bands(listing.names, listing.units, self._used)
        self.remarks += remarks
        self._bands = []
        self._cells: dict[int, Floats] = {}
        for band in bands:
            try:
                read = {at: listing.numbers(at) for at in band.positions}
            except FormatError as error:
                self.remarks.append(f"{listing.names[band.value.position]} is not used: {error}")
                continue
            self._cells |= {at: values for at, (values, _) in read.items()}
            self._read_limits(band.value, band.companions, read[band.value.position][1])
            self._used |= read.keys()
            self._bands.append(band)

    def _read_limits(
        self, value: BandColumn, companions: dict[str, BandColumn], texts: dict[int, str]
    ) -> None:
        """Take cells such as >24.5 for limits. Any other text fails its row."""
        for row, cell in texts.items():
            [limit], _ = tolerant_numbers([cell.lstrip("<> ")], [row])
            if math.isnan(limit):
                name = self._listing.names[value.position]
                self.problems[row] = f"its {name} in the catalogue is {cell[:40]!r}, not a number"
                continue
            marks = companions.setdefault("limit", value._replace(position=-1 - value.position, part="limit"))
            self._cells.setdefault(marks.position, np.zeros(len(self.paths)))[row] = 1
            self._cells[value.position][row] = limit

    def usage(self) -> str:
        used = [name for at, name in enumerate(self._listing.names) if at in self._used]
        unused = [name for at, name in enumerate(self._listing.names) if at not in self._used and name]
        return f"columns used: {_listed(used)}" + (f"; not used: {_listed(unused)}" if unused else "")

    def name(self, row: int) -> str | None:
        return self._texts["name"][row].strip() or None if self._texts["name"] else None

    def values(self, row: int) -> tuple[tuple[str, float], ...]:
        """An empty redshift is unknown, which is not the same as 0."""
        given = {role: float(values[row]) for role, values in self._values.items()}
        known = {role: value for role, value in given.items() if not math.isnan(value)}
        return tuple((known | {role: given[role] for role in given.keys() & {"redshift"}}).items())

    def position(self, row: int) -> Position | None:
        if not (self._texts["ra"] and self._texts["dec"]):
            return None
        at = self._roles["ra"]
        unit = Column(self._listing.names[at], None, self._listing.units[at]).stated_unit
        return position(self._texts["ra"][row], self._texts["dec"][row], unit)

    def photometry(self, row: int) -> Photometry:
        return read_bands(self._bands, {at: float(values[row]) for at, values in self._cells.items()})

    def disperser(self, row: int) -> str | None:
        return dispersers_in(self._texts["disperser"][row]) if self._texts["disperser"] else None

    def plain_magnitudes(self, row: int) -> tuple[tuple[str, float], ...]:
        """Give the columns spelt like mag_g, mag_r and mag_i as they stand."""
        cells = {
            band: self._cells.get(self._roles.get(f"mag_{band}", len(self._listing.names))) for band in "gri"
        }
        low, high = REAL_MAGNITUDES
        return tuple(
            (band, float(values[row]))
            for band, values in cells.items()
            if values is not None and low < values[row] < high
        )
