"""Opening a store, and writing to it a block at a time."""

import hashlib
import re
import uuid
import warnings
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr

from popfit.errors import PopfitError, one_line
from popfit.schema.labels import labelled
from popfit.stores.chunks import checked_store, chunk_keys, open_array, plain_store
from popfit.stores.copies import may_lack_chunks
from popfit.stores.layout import FORMAT_VERSION, blocks_of
from popfit.stores.laziness import WITH_DASK
from popfit.stores.lock import Lease, confirm_held
from popfit.stores.root import COMPLETE, UNFINISHED, annotate, read_attrs
from popfit.support.files.locations import (
    absolute,
    exists,
    is_local,
    reporting_io_errors,
    sync,
)
from popfit.support.numerics.arrays import Arrays
from popfit.support.options import Location
from popfit.version import __version__


def open_store(
    location: Location, kind: str | None = None, *, unfinished: bool = False, lazy: bool = True
) -> xr.Dataset:
    """Open a popfit store as a Dataset.

    With ``lazy`` the variables are Dask arrays; without, they are read as they are indexed.
    """
    url = absolute(location)
    if not (attrs := read_attrs(url)):
        raise PopfitError(f"{location}: {'not a popfit store' if exists(url) else 'no such store'}")
    if kind is not None and attrs["popfit_kind"] != kind:
        raise PopfitError(f"{location}: holds {attrs['popfit_kind']}, not {kind}")
    if attrs["format_version"] > FORMAT_VERSION:
        raise PopfitError(
            f"{location}: written by popfit {attrs['popfit_version']} in a newer format; upgrade"
        )
    if attrs["state"] != COMPLETE and (not unfinished or attrs["state"] != UNFINISHED):
        raise PopfitError(f"{location}: unfinished; repeat the command that began it (see `popfit status`)")
    try:
        dataset = xr.open_zarr(checked_store(url), consolidated=False, chunks=None)
    except (OSError, ValueError, KeyError) as error:
        raise PopfitError(f"{location}: damaged store ({one_line(error)})") from None
    if missing := set(attrs["variables"]) - set(map(str, dataset.variables)):
        raise PopfitError(f"{location}: damaged store (it has lost {', '.join(sorted(missing))})")
    dataset.attrs = {name: value for name, value in attrs.items() if name != "coordinates"}
    dataset = labelled(_in_blocks(dataset, url) if lazy and WITH_DASK.get() else dataset)
    dataset.encoding["source"] = url
    return dataset


def _in_blocks(dataset: xr.Dataset, url: str) -> xr.Dataset:
    """Cut every variable into the blocks that were written, since ``map_blocks`` needs them all alike."""
    attrs = dataset.attrs
    chunks = dict.fromkeys(dataset.dims, -1)
    if "done" in dataset and dataset["done"].ndim:
        chunks[dataset["done"].dims[0]] = attrs["chunk_size"]
    for variable in dataset.variables.values():  # to_zarr refuses chunks on disk that straddle Dask's
        variable.encoding.pop("chunks", None)
        variable.encoding.pop("preferred_chunks", None)
    # Dask takes arrays of one name for the same, which those of a store that may yet change are not.
    is_settled = attrs["state"] == COMPLETE and not may_lack_chunks(attrs)
    token = hashlib.sha256(repr((url, attrs)).encode()).hexdigest() if is_settled else uuid.uuid4().hex
    return dataset.chunk(chunks, name_prefix="open-", token=token)


@lru_cache(maxsize=2048)  # a survey has some 500 variables
def _array_to_write(url: str, name: str, run_id: str) -> Any:
    # Every chunk is written, so that one which is missing is known to be lost.
    return open_array(url, name, "r+").with_config({"write_empty_chunks": True})


def writing(url: str) -> AbstractContextManager[None]:
    """Report I/O errors as a failure to write ``url``."""
    return reporting_io_errors(url, "cannot be written", "; put that right and repeat the command")


def sync_rows(url: str, arrays: Iterable[Any], rows: range | None = None) -> None:
    """Wait until the chunks of ``rows`` are on a local disk.

    An object store has a chunk for good once it has answered.
    """
    if is_local(url):
        sync(Path(url, key) for array in arrays for key in chunk_keys(array, rows or range(array.shape[0])))


@dataclass(frozen=True)
class Store:
    """A handle that workers write through."""

    url: str
    run_id: str
    length: int
    chunk: int
    fixed: frozenset[str] = frozenset()
    lease: Lease | None = None
    version: str = __version__

    def write(self, block: range, arrays: Arrays) -> None:
        """Write one whole block, then mark it done. Doing so twice is harmless."""
        if block.start % self.chunk or block.stop != min(block.start + self.chunk, self.length):
            raise AssertionError(f"{block} is not one chunk, so another writer could lose it")
        if self.version != __version__:
            raise PopfitError(f"a worker runs popfit {__version__}, but this run {self.version}")
        if self.lease:
            self.lease.refuse_if_taken()
        if (attrs := read_attrs(self.url)).get("run_id") != self.run_id:
            raise PopfitError(f"{self.url}: a worker cannot see this store, or another run has replaced it")
        # A store that an older release began has no room for newer variables.
        values = {
            name: array
            for name, array in arrays.items()
            if name in attrs["variables"] and name not in self.fixed
        }
        with writing(self.url):
            # A block that is marked done must outlive a loss of power.
            for part in (values, {"done": np.ones(len(block), bool)}):
                arrays = {name: _array_to_write(self.url, name, self.run_id) for name in part}
                for name in sorted(part, key=lambda name: name == "status"):
                    shape = (len(block), *arrays[name].shape[1:])
                    arrays[name][block.start : block.stop] = np.reshape(part[name], shape)
                sync_rows(self.url, arrays.values(), block)

    def pending(self) -> list[range]:
        if self.complete:
            return []
        done = open_array(self.url, "done")[:]
        return [block for block in blocks_of(self.length, self.chunk) if not done[block.start]]

    @property
    def complete(self) -> bool:
        return read_attrs(self.url)["state"] == COMPLETE

    def put(self, name: str, values: Any) -> None:
        """Fill a variable that was declared but belongs to no block."""
        confirm_held(self.url)
        with writing(self.url):
            array = _array_to_write(self.url, name, self.run_id)
            array[...] = values
            sync_rows(self.url, [array])

    def finish(self, **attrs: Any) -> None:
        if self.pending():
            raise AssertionError(f"{self.url} still has unwritten blocks")
        if not self.complete:
            remove_drafts(self.url, "**/*.partial")
            complete(self.url, **attrs)


def complete(url: str, **attrs: Any) -> None:
    """Consolidate a store's metadata and mark it complete."""
    confirm_held(url)
    # Bare xarray warns without this summary of the variables, which cannot go stale from now on.
    with writing(url), warnings.catch_warnings(action="ignore"):
        zarr.consolidate_metadata(plain_store(url))
    annotate(url, state=COMPLETE, **attrs)


def remove_drafts(url: str, pattern: str) -> None:
    """Remove the drafts of chunks that a killed writer has left."""
    if not is_local(url):
        return
    for draft in Path(url).glob(pattern):
        if re.match(r"\.?zarr\.|c\.|\d+\.", draft.name):
            draft.unlink(missing_ok=True)
