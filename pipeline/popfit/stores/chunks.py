"""The chunks of a store as bytes: their names, and whether they are whole."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import google_crc32c
import numcodecs
import zarr
from zarr.storage import FsspecStore, LocalStore

from popfit.errors import PopfitError
from popfit.stores.copies import COPIED, may_lack_chunks
from popfit.stores.root import COMPLETE, read_attrs
from popfit.support.files.locations import is_local

# Before there were checksums, these had no file for a chunk that held only the fill value.
_ONCE_SPARSE = ("calibration", "basis", "residuals")


class DamageError(PopfitError):
    """A chunk is not what was written."""


def chunk_keys(array: Any, rows: range) -> Iterator[str]:
    """Yield the keys of the chunks that hold ``rows`` of the first dimension."""
    step = array.chunks[0]
    others = (range(-(-size // chunk)) for size, chunk in zip(array.shape[1:], array.chunks[1:], strict=True))
    for place in product(range(rows.start // step, -(-rows.stop // step)), *others):
        yield f"{array.path}/{array.metadata.encode_chunk_key(place)}"


def has_valid_checksum(content: bytes) -> bool:
    """Return whether a chunk ends in its checksum, as Zarr's crc32c codec appends it."""
    return len(content) > 4 and google_crc32c.value(content[:-4]).to_bytes(4, "little") == content[-4:]


def fault_of(key: str, content: bytes | None, attrs: dict[str, Any]) -> str | None:
    """Return what is wrong with a chunk that has been written, as far as its bytes tell."""
    if content is None and may_lack_chunks(attrs):
        return None
    if "checksums" in attrs:
        return (
            "missing" if content is None else None if has_valid_checksum(content) else "cut short or altered"
        )
    if content is None:
        was_sparse = attrs["popfit_kind"] in _ONCE_SPARSE or key.partition("/")[0].endswith("_true")
        return None if was_sparse else "missing"
    try:
        if content.startswith(b"\x28\xb5\x2f\xfd"):
            numcodecs.Zstd().decode(content[:-4] if has_valid_checksum(content) else content)
    except (RuntimeError, ValueError):
        return "cut short or altered"
    return None if len(content) >= 4 or COPIED in attrs else "cut short or altered"


def _check_chunk(url: str, key: str, buffer: Any) -> None:
    """Refuse a lost chunk, which zarr would read as the fill value: NaN beside a status of ok."""
    content = None if buffer is None else buffer.to_bytes()
    is_chunk = key.partition("/")[2].startswith(("c/", "c."))
    if not is_chunk or (content and has_valid_checksum(content)) or not (attrs := read_attrs(url)):
        return
    is_due = content is not None or attrs["state"] == COMPLETE
    is_own = key.partition("/")[0] in attrs["variables"]
    if is_own and is_due and (fault := fault_of(key, content, attrs)):
        mend = "--update" if attrs["popfit_kind"] == "fits" else "--overwrite"
        raise DamageError(
            f"{url}: damaged store ({key} is {fault}); popfit status --verify lists the damage, "
            f"and repeating the command that made it with {mend} repairs it"
        )


class _CheckedLocalStore(LocalStore):
    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        buffer = await super().get(key, prototype, byte_range)
        if byte_range is None:
            _check_chunk(str(self.root), key, buffer)
        return buffer

    def get_sync(self, key: str, *, prototype: Any = None, byte_range: Any = None) -> Any:
        buffer = super().get_sync(key, prototype=prototype, byte_range=byte_range)
        if byte_range is None:
            _check_chunk(str(self.root), key, buffer)
        return buffer


class _CheckedRemoteStore(FsspecStore):
    url = ""

    def with_read_only(self, read_only: bool = False) -> Any:
        copy: Any = super().with_read_only(read_only)
        copy.url = self.url
        return copy

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        buffer = await super().get(key, prototype, byte_range)
        if byte_range is None:
            _check_chunk(self.url, key, buffer)
        return buffer


def plain_store(url: str, read_only: bool = False) -> Any:
    """Make zarr's store for a location. Given as text, a path with ``::`` would be taken for a URL."""
    if is_local(url):
        return LocalStore(url, read_only=read_only)
    return FsspecStore.from_url(url, read_only=read_only)


def checked_store(url: str) -> Any:
    """Make a store for reading, which refuses chunks that are not as they were written."""
    if is_local(url):
        return _CheckedLocalStore(url, read_only=True)
    store: Any = _CheckedRemoteStore.from_url(url, read_only=True)
    store.url = url
    return store


def open_array(url: str, name: str, mode: Any = "r") -> Any:
    store = checked_store(url) if mode == "r" else plain_store(url)
    return zarr.open_array(store, path=name, mode=mode, zarr_format=3)
