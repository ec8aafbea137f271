"""Finding the parts of a store that are not as they were written."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from popfit.stores.chunks import chunk_keys, fault_of, open_array
from popfit.stores.layout import blocks_of
from popfit.stores.root import COMPLETE, UNFINISHED, read_attrs
from popfit.support.files.locations import exists, filesystem, is_local, read_file, reporting_io_errors
from popfit.support.files.transient import raise_if_transient
from popfit.support.numerics.arrays import Mask

_REQUESTS = 16  # at once, to an object store


class Damage(NamedTuple):
    variable: str
    rows: range | None  # of its first dimension; None is all
    cause: str


def _content(url: str) -> bytes | None:
    try:
        return read_file(url)
    except FileNotFoundError:
        return None


def _fault(url: str, array: Any, rows: range, attrs: dict[str, Any], may_lack: bool) -> str | None:
    for key in chunk_keys(array, rows):
        content = _content(f"{url}/{key}")
        if content is None and may_lack:
            return None
        if fault := fault_of(key, content, attrs):
            return fault
    if "checksums" not in attrs:
        try:
            array[rows.start : rows.stop]
        except Exception as error:  # each codec fails in its own way
            raise_if_transient(error)
            return "cut short or altered"
    return None


def done_rows(url: str) -> Mask:
    """Return which rows are marked done. A mark that is itself damaged counts as none."""
    attrs = read_attrs(url)
    done = open_array(url, "done")
    if attrs["state"] == COMPLETE:
        return np.ones(done.shape, bool)
    blocks = blocks_of(done.shape[0], done.chunks[0])
    marks = [not _fault(url, done, block, attrs, False) and done[block.start] for block in blocks]
    return np.repeat(marks, list(map(len, blocks)))


def _damage_of(url: str, name: str, attrs: dict[str, Any], done: Mask | None, pool: Any) -> Iterator[Damage]:
    try:
        array = open_array(url, name)
    except Exception as error:
        raise_if_transient(error)
        yield Damage(name, None, "lost, or its zarr.json is")
        return
    parts = blocks_of(array.shape[0], array.chunks[0])

    def fault(rows: range) -> str | None:
        is_due = done is None or (array.shape[0] == done.size and done[rows.start : rows.stop].all())
        return _fault(url, array, rows, attrs, may_lack=not is_due)

    for rows, cause in zip(parts, (map if is_local(url) else pool.map)(fault, parts), strict=True):
        if cause:
            yield Damage(name, rows, cause)


def find_damage(url: str) -> list[Damage]:
    """Read every chunk, and list the damage.

    In a store without checksums, it finds the chunks that are missing or do not decode.
    """
    attrs = read_attrs(url)
    if attrs["state"] not in (COMPLETE, UNFINISHED):
        return []
    with reporting_io_errors(url, "cannot be read"), ThreadPoolExecutor(_REQUESTS) as pool:
        done = None if attrs["state"] == COMPLETE else done_rows(url)
        return [damage for name in attrs["variables"] for damage in _damage_of(url, name, attrs, done, pool)]


def rootless_in(folder: str) -> list[str]:
    """List the stores in a folder that no longer say that they are popfit's."""
    system, path = filesystem(folder)
    urls = (f"{folder}/{entry.rstrip('/').rpartition('/')[2]}" for entry in system.ls(path, detail=False))
    stores = (url for url in urls if url.endswith(".zarr") and exists(f"{url}/done/zarr.json"))
    return sorted(url for url in stores if not read_attrs(url))
