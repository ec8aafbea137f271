"""Tables that list spectra by path, with a redshift, E(B−V), distance or name for each."""

import logging
import posixpath
import re
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from popfit.errors import PopfitError
from popfit.models.galaxy import Photometry
from popfit.readers.catalogue_columns import CatalogueColumns, Listing
from popfit.readers.remote import local_copy
from popfit.readers.spectra import FITS_SIGNATURE
from popfit.readers.spectra.names import find_roles, has_spectrum
from popfit.readers.spectra.positions import Position
from popfit.readers.table_files import read_fits_table, read_tables, table_file_format
from popfit.support.files.code_pages import decode_listing, looks_western
from popfit.support.files.locations import is_local, reporting_io_errors
from popfit.support.files.text import (
    FormatError,
    decode,
    find_delimiter,
    is_comment,
    is_number,
    read_bytes,
    read_text,
    record_lines,
    split_cells,
)
from popfit.support.files.transient import raise_if_transient, with_retries
from popfit.support.options import Location

_HEADER_DEPTH = 200
_NO_UNIT = re.compile(r"\W*(none|n/?a|str(ing)?|char|text|units?)?\W*", re.IGNORECASE)

log = logging.getLogger("popfit")


class Entry(NamedTuple):
    """One input file, and what a catalogue says of it. Or a galaxy that has no file, or several."""

    path: str  # empty if there is none
    name: str | None = None
    values: tuple[tuple[str, float], ...] = ()
    problem: str | None = None
    position: Position | None = None
    photometry: Photometry = ()
    disperser: str | None = None
    magnitudes: tuple[tuple[str, float], ...] = ()  # those that 0.2.0 read, by which its runs are recognised
    further: tuple[
        "Entry", ...
    ] = ()  # the galaxy's other files; each of them holds one spectrum, as this does


def _is_header(names: list[str]) -> bool:
    roles = find_roles(list(dict.fromkeys(name.lower() for name in names)))
    return "path" in roles and not has_spectrum(roles)


def _unit_row(line: str, names: list[str], delimiter: str | None) -> list[str] | None:
    """Return a row's units, if it names no file and holds no number."""
    bare = line.lstrip("#! ")
    bracketed = re.findall(r"\[[^\]]*\]|\([^)]*\)", bare)
    cells = bracketed if delimiter is None and len(bracketed) == len(names) else split_cells(bare, delimiter)
    if len(cells) != len(names) or not _NO_UNIT.fullmatch(cells[find_roles(names)["path"]]):
        return None
    if any(is_number(cell) and cell != "1" for cell in cells):
        return None
    return ["" if _NO_UNIT.fullmatch(cell) else re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell) for cell in cells]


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
    lines = record_lines(text)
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
    cells_by_column = [[cells[column] for _, cells in rows] for column in range(len(names))]
    return Listing(names, units or [""] * len(names), cells_by_column, [number for number, _ in rows])


def _table_columns(table: Any) -> Listing | None:
    if not _is_header(table.colnames):
        return None
    columns = list(table.itercols())
    return Listing(table.colnames, [str(column.unit or "") for column in columns], columns)


def _listed_paths(text: str) -> list[str]:
    return listing.texts("path") if (listing := _text_columns(text)) else []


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
        if _find_header(record_lines(decode(head))) is None:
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
    if text.is_guess and listing and not "".join(listing.texts("name")).isascii():
        if not all(map(looks_western, listing.texts("name"))):
            raise FormatError("its encoding is not UTF-8, so its names cannot be read; save it as UTF-8")
        log.warning("%s: its encoding is not UTF-8, so its names are read as Windows-1252", path)
    return listing


def _located(catalogue: Path, listed: str) -> Path:
    file = catalogue.parent / Path(listed.strip()).expanduser()
    return Path(listed.strip()) if not file.exists() and Path(listed.strip()).exists() else file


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


def _entry(catalogue: str, columns: CatalogueColumns, row: int) -> Entry:
    name = columns.name(row)
    if not columns.paths[row].strip():
        return Entry(catalogue, name, problem=f"row {row + 1} of the catalogue has no path")
    return Entry(
        path=_address(catalogue, columns.paths[row]),
        name=name,
        values=columns.values(row),
        problem=columns.problems.get(row),
        position=columns.position(row),
        photometry=columns.photometry(row),
        disperser=columns.disperser(row),
        magnitudes=columns.plain_magnitudes(row),
    )


def read_catalogue(location: Location, own_curves: Collection[str] = ()) -> list[Entry] | None:
    """Read a catalogue's entries, or return None if the file is not one.

    Paths are relative to its folder.
    """
    path = str(location)
    try:
        if (listing := with_retries(lambda: _read_listing(path))) is None:
            return None
        columns = CatalogueColumns(listing, own_curves)
    except PopfitError as error:
        raise PopfitError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    entries = [_entry(path, columns, row) for row in range(len(columns.paths))]
    if not entries:
        raise PopfitError(f"{path}: the catalogue lists no spectra")
    log.info("%s: %s", path, columns.usage())
    for remark in columns.remarks:
        log.warning("%s: %s", path, remark)
    return entries
