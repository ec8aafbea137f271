"""Spectra in plain text and CSV, and in the text formats of astropy's tables."""

import re
from functools import cache
from pathlib import Path

import numpy as np

from popfit.analysis.observed import MAX_PIXELS, MIN_PIXELS
from popfit.errors import PopfitError, SpectrumError
from popfit.readers.options import UNCERTAINTIES, Overrides
from popfit.readers.spectra.columns import Column, from_columns
from popfit.readers.spectra.headers import apply_header
from popfit.readers.spectra.names import TEXT_ROLES, Roles, has_spectrum, role_groups
from popfit.readers.spectra.parts import FilePart, combined
from popfit.readers.spectra.raw import Contents, RawSpectrum
from popfit.readers.spectra.tables import table_contents
from popfit.readers.spectra.text_header import TextHeader, read_header
from popfit.readers.table_files import read_tables, table_file_format
from popfit.schema.flags import COLUMNS_ASSUMED
from popfit.support.files.text import Row, decode, numeric_columns, numeric_table, read_bytes, read_text

_UNNAMED = ("wavelength", "flux", "error", "flag")
_HEAD_BYTES = 2**13
_TRUTH = dict.fromkeys(("true", "t", "yes", "y"), "1") | dict.fromkeys(("false", "f", "no", "n"), "0")
_FEWEST_FLUXES = 0.1  # distinct values, as a share of the first thousand rows


def _groups(header: TextHeader, width: int, overrides: Overrides) -> dict[str, Roles]:
    if not header.names and overrides.columns is None and 2 <= width <= len(_UNNAMED):
        return {"": dict(zip(_UNNAMED, range(width), strict=False))}
    groups = role_groups(header.names or [""] * width, overrides.columns)
    if not (groups := {tag: roles for tag, roles in groups.items() if has_spectrum(roles)}):
        names = header.names or header.unknown
        description = f"columns {', '.join(names)}" if names else f"{width} unnamed columns"
        raise SpectrumError(
            f"cannot find wavelength and flux among {description}; give --columns, as wavelength,flux,error"
        )
    return groups


def _parse(text: str, overrides: Overrides) -> tuple[TextHeader, list[Row], dict[str, Roles]]:
    if max(text.count("\n"), text.count("\r")) > 3 * MAX_PIXELS:
        raise SpectrumError(f"more rows than the limit of {MAX_PIXELS:,} pixels; rebin it first")
    above, rows, delimiter = numeric_table(text)
    header = read_header(above, len(rows[0][1]), delimiter, overrides.columns is None)
    return header, rows, _groups(header, len(rows[0][1]), overrides)


def _spectrum(header: TextHeader, rows: list[Row], roles: Roles, overrides: Overrides) -> RawSpectrum:
    roles = {
        role: index
        for role, index in roles.items()
        if role not in TEXT_ROLES and (role not in UNCERTAINTIES or any(cells[index] for _, cells in rows))
    }
    for index in (roles[role] for role in ("mask", "good", "flag") if role in roles):
        for _, cells in rows:
            cells[index] = _TRUTH.get(cells[index].lower(), cells[index])
    values = numeric_columns(rows, list(roles.values()))
    columns = {
        role: Column(
            header.names[index] if header.names else f"column {index + 1}", array, header.unit(index)
        )
        for (role, index), array in zip(roles.items(), values, strict=True)
    }
    raw = from_columns(columns)
    if not header.names and overrides.columns is None:
        first = raw.flux[:1000]
        if (
            header.unknown
            and first.size >= MIN_PIXELS
            and np.unique(first).size < _FEWEST_FLUXES * first.size
        ):
            raise SpectrumError(
                f"not a spectrum: its column {header.unknown[1]} has only a few distinct values"
            )
        if "flag" in columns:  # STARLIGHT's own layout, in which 1 is good too
            raw.mask = ~(columns["flag"].values < 2)
        raw.flags += [COLUMNS_ASSUMED] if header.unknown else []
    return apply_header(raw, header.keywords)


def _may_hold_several(head: str, overrides: Overrides) -> bool:
    """Judge from its first lines whether a file may hold several spectra.

    Counting a file's spectra then does not parse all of it.
    """
    try:
        return len(_parse(re.sub(r"[^\r\n]*\Z", "", head), overrides)[2]) > 1
    except PopfitError:
        return True


def _text_contents(path: Path, head: str, overrides: Overrides) -> Contents:
    parsed = cache(lambda: _parse(read_text(path), overrides))

    def group(tag: str | None) -> Contents:
        def read() -> RawSpectrum:
            header, rows, groups = parsed()
            return _spectrum(
                header, rows, next(iter(groups.values())) if tag is None else groups[tag], overrides
            )

        return Contents.single(read)

    if not _may_hold_several(head, overrides):
        return group(None)
    return combined([FilePart(tag or "flux", group(tag)) for tag in parsed()[2]])


def open_text(path: Path, overrides: Overrides) -> Contents:
    head = decode(read_bytes(path, _HEAD_BYTES, partial=True))
    if format := table_file_format(head if "\\" not in head[:1] else read_text(path)):
        tables = enumerate(read_tables(read_text(path), format))
        contents = _tables_contents(
            [(str(table.meta.get("name", n)), table) for n, table in tables], overrides
        )
    else:
        contents = _text_contents(path, head, overrides)

    def allow_rest_frame(raw: RawSpectrum, index: int) -> None:
        raw.needs_redshift = False

    return contents.amended(allow_rest_frame).named(format or "text")


def _tables_contents(tables: list[tuple[str, object]], overrides: Overrides) -> Contents:
    parts = []
    refusals = []
    for label, table in tables:
        try:
            parts.append(FilePart(label, table_contents(table, overrides)))
        except SpectrumError as error:
            refusals.append(error)
    if not parts:
        raise refusals[0]
    return combined(parts)
