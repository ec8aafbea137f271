"""CSV, ECSV, FITS and Parquet tables, written a batch of rows at a time."""

import csv
import io
import tempfile
import unicodedata
from collections.abc import Callable, Iterator
from itertools import chain
from typing import IO, Any, NamedTuple

import numpy as np


class TableColumn(NamedTuple):
    values: np.ndarray
    attrs: dict[str, str]  # units and description


Columns = dict[str, TableColumn]
Batches = Callable[[bool], Iterator[Columns]]  # given True, it may leave out all but the text
Meta = dict[str, Any]

_FITS_RECORD = 2880
_SPELLINGS = str.maketrans({"Å": "A", "–": "-", "−": "-", "σ": "sigma", "χ": "chi", "☉": "sun", "×": "x"})


def is_text(values: Any) -> bool:
    return values.dtype.kind in "OUT"


def _as_text(cell: str) -> str:
    """A spreadsheet would run a cell that begins like a formula, and readers skip one like a comment."""
    return "'" + cell if cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "#")) else cell


def as_ascii(cell: str) -> str:
    if cell.isascii() and cell.isprintable() and "\\" not in cell:
        return cell
    return unicodedata.normalize("NFKC", cell).translate(_SPELLINGS).encode("unicode_escape").decode()


def write_csv(stream: IO[bytes], batches: Batches, meta: Meta) -> None:
    text = io.TextIOWrapper(stream, "utf-8", newline="")
    writer = csv.writer(text, lineterminator="\n")
    for number, columns in enumerate(batches(False)):
        if number == 0:
            writer.writerow(map(_as_text, columns))
        cells = [
            map(_as_text, c.values.tolist()) if is_text(c.values) else c.values.tolist()
            for c in columns.values()
        ]
        writer.writerows(zip(*cells, strict=True))
    text.detach()


def _widths(batches: Batches, spell: Callable[[str], str]) -> dict[str, int]:
    widths: dict[str, int] = {}
    for columns in batches(True):
        for name in (name for name, column in columns.items() if is_text(column.values)):
            longest = max(len(spell(cell)) for cell in set(columns[name].values.tolist()))
            widths[name] = max(widths.get(name, 1), longest)
    return widths


def astropy_table(
    columns: Columns, meta: Meta, spell: Callable[[str], str], text_types: dict[str, str] | None = None
) -> Any:
    from astropy import table

    def converted(name: str, column: TableColumn) -> Any:
        values = column.values
        unit = column.attrs.get("units")
        if is_text(column.values):
            values = np.array([spell(cell) for cell in values.tolist()], (text_types or {}).get(name, str))
        unit = None if unit == "1" else unit
        return table.Column(values, name, unit=unit, description=column.attrs.get("description"), copy=False)

    spelt = {key: spell(str(value)) for key, value in meta.items()}
    return table.Table([converted(*pair) for pair in columns.items()], meta=spelt, copy=False)


def write_ecsv(stream: IO[bytes], batches: Batches, meta: Meta) -> None:
    def rendered(table: Any) -> str:
        table.write(text := io.StringIO(), format="ascii.ecsv")
        return text.getvalue()

    for number, columns in enumerate(batches(False)):
        table = astropy_table(columns, meta, _as_text)
        stream.write(rendered(table).removeprefix(rendered(table[:0]) if number else "").encode())


def _fits_header(table: Any, meta: Meta) -> Any:
    """Describe the columns twice: in TCOMMn for TOPCAT, and in astropy's own comments for astropy."""
    from astropy.io import fits

    for column in table.itercols():
        if str(column.unit) == "dex":  # FITS has no such unit, and readers warn of one that it lacks
            column.unit = None
            column.description = f"{column.description or ''} [dex]".lstrip()
        column.description = as_ascii(column.description or "") or None
    table.write(draft := io.BytesIO(), format="fits")
    header = fits.getheader(io.BytesIO(draft.getvalue()), 1)
    for number, column in enumerate(table.itercols(), 1):
        header.append((f"TCOMM{number}", column.description or ""), useblanks=False, end=True)
    for key, value in meta.items():
        header["COMMENT"] = as_ascii(f"{key}: {value}")
    return header


def write_fits(stream: IO[bytes], batches: Batches, meta: Meta) -> None:
    from astropy.io import fits

    text_types = {name: f"S{width}" for name, width in _widths(batches, as_ascii).items()}
    rows = 0
    stream.write(primary := fits.PrimaryHDU().header.tostring().encode())
    for columns in batches(False):
        table = astropy_table(columns, {}, as_ascii, text_types)
        if not rows:
            header = _fits_header(table[:0], meta)
            stream.write(header.tostring().encode())
        # A binary table is its rows end to end, big-endian, with T and F for true and false.
        for name in (name for name in table.colnames if table[name].dtype == bool):
            table[name] = np.where(table[name], b"T", b"F")
        records = table.as_array()
        stream.write(records.astype(records.dtype.newbyteorder(">")).tobytes())
        rows += len(table)
    stream.write(bytes(-stream.tell() % _FITS_RECORD))
    header["NAXIS2"] = rows
    stream.seek(len(primary))
    stream.write(header.tostring().encode())


def write_parquet(stream: IO[bytes], batches: Batches, meta: Meta) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    text_types = {name: f"U{width}" for name, width in _widths(batches, str).items()}
    rest = batches(False)
    first = next(rest)
    # astropy's own description of the columns, so that its reader finds the units.
    one_row = {name: column._replace(values=column.values[:1]) for name, column in first.items()}
    with tempfile.TemporaryDirectory() as folder:
        astropy_table(one_row, meta, str, text_types).write(sample := f"{folder}/sample.parquet")
        schema = pq.read_schema(sample)
    with pq.ParquetWriter(stream, schema, compression="zstd") as writer:
        for columns in chain([first], rest):
            cells = [c.values.tolist() if is_text(c.values) else c.values for c in columns.values()]
            writer.write_table(pa.Table.from_arrays(cells, schema=schema))
