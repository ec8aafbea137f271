"""A table of galaxies that is too long to hold, a few rows at a time: as plain text, FITS or Parquet."""

import warnings
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from popfit.errors import PopfitError
from popfit.readers.catalogue_columns import Listing
from popfit.readers.listings import HeaderTest, find_header, roles_in, table_columns, text_columns
from popfit.readers.spectra import FITS_SIGNATURE
from popfit.readers.table_files import read_fits_table, table_file_format
from popfit.support.files.text import decode, record_lines
from popfit.support.files.transient import raise_if_transient

LONGEST_HELD = 10_000  # rows
ROWS_AT_ONCE = 1000
_FIRST_ROWS = 200
_SMALLEST_BYTES = 100_000  # of a file with more rows than are held
_HEAD_BYTES = 2**16


class _Text(NamedTuple):
    head: bytes  # down to the first row
    starts: list[int]  # of each block of rows
    rows: int


def _is_row(line: bytes) -> bool:
    return bool(line.strip(b" \t\r\n,;")) and not line.lstrip().startswith((b"#", b"!"))


@lru_cache(maxsize=2)
def _index(path: Path, is_header: HeaderTest, version: object) -> _Text | None:
    with path.open("rb") as stream:
        start = stream.read(_HEAD_BYTES).rpartition(b"\n")[0]
        if (
            b"\0" in start
            or table_file_format(text := decode(start))
            or not find_header(record_lines(text), is_header)
        ):
            return None
        if not (listing := text_columns(text, is_header)) or not listing.lines:
            return None
        stream.seek(0)
        head = b"".join(islice(stream, listing.lines[0] - 1))
        starts, rows, offset = [], 0, len(head)
        for line in stream:
            if _is_row(line):
                starts += [offset] * (rows % ROWS_AT_ONCE == 0)
                rows += 1
            offset += len(line)
    return _Text(head, starts, rows)


def _text_rows(path: Path, index: _Text, is_header: HeaderTest, spans: list[range]) -> Listing | None:
    parts = [index.head]
    with path.open("rb") as stream:
        for span in spans:
            stream.seek(index.starts[span.start // ROWS_AT_ONCE])
            parts += (line.rstrip(b"\r\n") + b"\n" for line in islice(filter(_is_row, stream), len(span)))
    return text_columns(decode(b"".join(parts)), is_header)


def _fits_rows(path: Path, spans: list[range]) -> tuple[Any, int]:
    """Give no rows of a short table, such as a spectrum's."""
    from astropy.io import fits

    with warnings.catch_warnings(action="ignore"), fits.open(path, character_as_bytes=False) as hdus:
        hdu = hdus[1]
        if hdu.header["NAXIS2"] <= LONGEST_HELD:
            return None, hdu.header["NAXIS2"]
        from astropy.table import vstack

        parts = [
            read_fits_table(fits.BinTableHDU(hdu.data[span.start : span.stop].copy(), hdu.header), {})
            for span in spans
        ]
        return vstack(parts, metadata_conflicts="silent"), hdu.header["NAXIS2"]


def _parquet_rows(path: Path, spans: list[range]) -> tuple[Any, int]:
    from astropy.table import Table
    from pyarrow import dataset

    file = dataset.dataset(path, format="parquet")
    count = file.count_rows()
    rows = file.take(np.concatenate([np.arange(span.start, min(span.stop, count)) for span in spans]))
    frame = rows.to_pandas()
    for name in [name for name in frame if f"{name}.mask" in frame]:  # as astropy writes a masked column
        frame[name] = frame[name].mask(frame.pop(f"{name}.mask"))
    table = Table.from_pandas(frame)
    with warnings.catch_warnings(action="ignore"):  # of metadata that only astropy writes
        for column in Table.read(path, format="parquet", schema_only=True).itercols():
            if column.info.name in table.colnames:
                table[column.info.name].unit = column.unit
    return table, count


def _read(path: Path, is_header: HeaderTest, spans: list[range]) -> tuple[Listing | None, int]:
    with path.open("rb") as stream:
        signature = stream.read(len(FITS_SIGNATURE))
    if signature.startswith((FITS_SIGNATURE, b"PAR1")):
        table, count = (_fits_rows if signature == FITS_SIGNATURE else _parquet_rows)(path, spans)
        return None if table is None else table_columns(table, is_header), count
    if (index := _index(path, is_header, path.stat().st_mtime_ns)) is None:
        return None, 0
    return _text_rows(path, index, is_header, spans), index.rows


def long_listing(path: Path, is_header: HeaderTest) -> tuple[Listing, int] | None:
    """Give the first rows and the length of a table without paths, if it is too long to hold."""
    try:
        if path.stat().st_size < _SMALLEST_BYTES:
            return None
        listing, count = _read(path, is_header, [range(ROWS_AT_ONCE)])
    except Exception as error:  # whatever is wrong with it, the other readers will say so
        raise_if_transient(error)
        return None
    return (
        (listing, count)
        if listing and count > LONGEST_HELD and "path" not in roles_in(listing.names)
        else None
    )


def listing_rows(path: Path, is_header: HeaderTest, rows: range) -> tuple[Listing, int]:
    """Give these rows, after the table's first few. Say how many of those there are."""
    first = [range(_FIRST_ROWS)] * bool(rows.start)
    if (listing := _read(path, is_header, [*first, rows])[0]) is None:
        raise PopfitError(f"{path}: is no longer the catalogue that the run began with")
    return listing, sum(map(len, first))
