"""Tables that list spectra by path, with a redshift, E(B−V), distance or name for each."""

import logging
import posixpath
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from popfit.errors import PopfitError
from popfit.files.code_pages import decode_listing, looks_western
from popfit.files.locations import is_local, reporting_io_errors
from popfit.files.text import (
    FormatError,
    content_lines,
    decode,
    find_delimiter,
    is_comment,
    numeric_columns,
    read_bytes,
    read_text,
    split_cells,
)
from popfit.files.transient import raise_if_transient, with_retries
from popfit.models.spectrum import Magnitudes
from popfit.options import Location
from popfit.readers.remote import local_copy
from popfit.readers.spectra import FITS_SIGNATURE
from popfit.readers.spectra.columns import Column, distances, floats, redshifts
from popfit.readers.spectra.magnitudes import real_magnitudes
from popfit.readers.spectra.names import find_roles, has_spectrum
from popfit.readers.spectra.positions import Position, position
from popfit.readers.spectra.text_header import unit_cells
from popfit.readers.table_files import read_fits_table, read_tables, table_file_format

_NUMBERS = ("redshift", "cz", "ebv", "distance", "mag_g", "mag_r", "mag_i")
_TEXTS = ("path", "name", "ra", "dec")
_HEADER_DEPTH = 200

log = logging.getLogger("popfit")
Listing = tuple[list[str], dict[str, Column]]  # every column's name, and those that have a role


class Entry(NamedTuple):
    """One input file, and what a catalogue says of it."""

    path: str
    name: str | None = None
    values: tuple[tuple[str, float], ...] = ()
    problem: str | None = None
    position: Position | None = None
    magnitudes: Magnitudes = ()


def _is_header(names: list[str]) -> bool:
    roles = find_roles(list(dict.fromkeys(name.lower() for name in names)))
    return "path" in roles and not has_spectrum(roles)


def _unit_row(line: str, names: list[str], delimiter: str | None) -> list[str] | None:
    bare = line.lstrip("#! ")
    cells = unit_cells(bare, delimiter) if re.search(r"\w", bare) else split_cells(bare, delimiter)
    return (
        cells
        if cells and len(cells) == len(names) and not re.search(r"\w", cells[find_roles(names)["path"]])
        else None
    )


def _find_header(lines: list[tuple[int, str]]) -> tuple[int, list[str], str | None] | None:
    for index, (_, line) in enumerate(lines[:_HEADER_DEPTH]):
        bare = line.lstrip("#! ")
        names = split_cells(bare, delimiter := find_delimiter(bare))
        if not _is_header(names):
            continue
        below = (text for _, text in lines[index + 1 :] if not is_comment(text))
        following = next((text for text in below if not _unit_row(text, names, delimiter)), None)
        # A comment or a title may mention a file too, but it is not followed by rows that name one.
        cells = split_cells(following or "", delimiter)
        at = find_roles(names)["path"]
        known = len(find_roles(names)) > 1 or len(names) == 1
        names_a_file = (
            at < len(cells) and re.search(r"[A-Za-z_/]{2}|\.[A-Za-z]", cells[at]) and not _is_header(cells)
        )
        plausible = known if following is None else names_a_file and (known or len(cells) == len(names))
        if plausible and not has_spectrum(find_roles(list(dict.fromkeys(cells)))):
            return index, names, delimiter
    return None


def _text_columns(text: str) -> Listing | None:
    lines = content_lines(text)
    if (header := _find_header(lines)) is None:
        return None
    index, names, delimiter = header
    units = next((_unit_row(line, names, delimiter) for _, line in lines[index + 1 : index + 2]), None)
    body = lines[index + 1 + bool(units) :]
    rows = [(n, split_cells(line, delimiter)) for n, line in body if not is_comment(line)]
    rows = [(n, cells) for n, cells in rows if cells != names]
    for number, cells in rows:
        if any(cells[len(names) :]) or (len(cells) < len(names) and (delimiter is None or len(cells) == 1)):
            raise FormatError(f"line {number} has {len(cells)} columns, but the header {len(names)}")
        cells += [""] * (len(names) - len(cells))
    roles = find_roles(names)
    numeric = [role for role in _NUMBERS if role in roles]
    values: dict[str, Any] = dict(
        zip(numeric, numeric_columns(rows, [roles[r] for r in numeric]), strict=True)
    )
    values |= {role: [cells[roles[role]] for _, cells in rows] for role in _TEXTS if role in roles}
    return names, {
        role: Column(names[roles[role]], v, units and units[roles[role]].strip("-"))
        for role, v in values.items()
    }


def _table_columns(table: Any) -> Listing | None:
    if not _is_header(table.colnames):
        return None
    columns = {}
    for role, index in find_roles(table.colnames).items():
        column = table.columns[index]
        if role in _TEXTS:
            columns[role] = Column(
                column.name,
                np.ma.filled(np.ma.asarray(column).astype(str), "").tolist(),
                str(column.unit or ""),
            )
        elif role in _NUMBERS:
            columns[role] = Column(column.name, floats(column), str(column.unit or ""))
    return table.colnames, columns


def _listed_paths(text: str) -> list[str]:
    return listing[1]["path"].values if (listing := _text_columns(text)) else []


def _listing(path: Path) -> Listing | None:
    try:
        head = read_bytes(path, 2**16, partial=True)
        if head.startswith(FITS_SIGNATURE):
            from astropy.io import fits

            with warnings.catch_warnings(action="ignore"), fits.open(path, character_as_bytes=False) as hdus:
                return (
                    _table_columns(read_fits_table(hdus[1], {}))
                    if _is_header(hdus[1].columns.names)
                    else None
                )
        if format := table_file_format(decode(head)):
            return _table_columns(read_tables(read_text(path), format)[0])
        if _find_header(content_lines(decode(head))) is None:
            return None
    except Exception as error:  # whatever is wrong with it, the spectrum readers will say so
        raise_if_transient(error)
        return None

    def count_existing(text: str) -> int:
        return sum(_located(path, name).exists() for name in _listed_paths(text) if not name.isascii())

    text = decode_listing(read_bytes(path), count_existing)
    if text.is_guess and any(not name.isascii() for name in _listed_paths(text.text)):
        raise FormatError("its encoding is not UTF-8, and in no other are its files found; save it as UTF-8")
    listing = _text_columns(text.text)
    if (
        text.is_guess
        and listing
        and "name" in listing[1]
        and not "".join(listing[1]["name"].values).isascii()
    ):
        if not all(map(looks_western, listing[1]["name"].values)):
            raise FormatError("its encoding is not UTF-8, so its names cannot be read; save it as UTF-8")
        log.warning("%s: its encoding is not UTF-8, so its names are read as Windows-1252", path)
    return listing


def _located(catalogue: Path, listed: str) -> Path:
    file = catalogue.parent / Path(listed.strip()).expanduser()
    return Path(listed.strip()) if not file.exists() and Path(listed.strip()).exists() else file


def _numbers(names: list[str], columns: dict[str, Column]) -> dict[str, Any]:
    """Return the numeric columns, keyed by the option that each stands in for."""
    numbers = {"redshift": redshift_column[0]} if (redshift_column := redshifts(columns, names)) else {}
    if "ebv" in columns:
        numbers["ebv"] = columns["ebv"].values
    if "distance" in columns:
        numbers["distance"] = distances(columns["distance"])
    return numbers


def _address(catalogue: str, listed: str) -> str:
    if not is_local(listed := listed.strip().removeprefix("file://")):
        return listed
    if is_local(catalogue) or listed.startswith("/"):
        return str(_located(Path(catalogue), listed).absolute())
    scheme, _, rest = catalogue.partition("://")
    return f"{scheme}://{posixpath.normpath(posixpath.join(posixpath.dirname(rest), listed))}"


def _read_listing(location: str) -> Listing | None:
    with reporting_io_errors(location, "cannot be read"), local_copy(location) as path:
        return _listing(path)


def read_catalogue(location: Location) -> list[Entry] | None:
    """Read a catalogue's entries, or return None if the file is not one.

    Paths are relative to its folder.
    """
    path = str(location)
    try:
        if (listing := with_retries(lambda: _read_listing(path))) is None:
            return None
        numbers = _numbers(*listing)
        columns = listing[1]
    except PopfitError as error:
        raise PopfitError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    entries = []
    for row, listed in enumerate(columns["path"].values):
        name = columns["name"].values[row].strip() or None if "name" in columns else None
        if not listed.strip():
            entries.append(Entry(path, name, problem=f"row {row + 1} of the catalogue has no path"))
            continue
        given = tuple(
            (role, float(values[row])) for role, values in numbers.items() if not np.isnan(values[row])
        )
        ra = columns.get("ra")
        dec = columns.get("dec")
        place = position(ra.values[row], dec.values[row], ra.stated_unit) if ra and dec else None
        bands = {band: columns[f"mag_{band}"].values[row] for band in "gri" if f"mag_{band}" in columns}
        # An empty cell means that the redshift is unknown, which is not the same as 0.
        unknown = (("redshift", np.nan),) if "redshift" in numbers and "redshift" not in dict(given) else ()
        entries.append(
            Entry(
                _address(path, listed),
                name,
                given + unknown,
                position=place,
                magnitudes=real_magnitudes(bands),
            )
        )
    if not entries:
        raise PopfitError(f"{path}: the catalogue lists no spectra")
    return entries
