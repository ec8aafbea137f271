"""The chunks of a store as bytes: their names, and whether they are whole."""

from collections.abc import Iterator
from functools import cached_property
from itertools import product
from typing import Any

import google_crc32c
import numcodecs
import zarr
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from popfit.errors import PopfitError
from popfit.files.locations import is_local
from popfit.stores.root import COMPLETE, read_attrs

# Before there were checksums, these had no file for a chunk that held only the fill value.
_ONCE_SPARSE = ("calibration", "basis", "residuals")


class DamageError(PopfitError):
    """A chunk is not what was written."""


def chunk_keys(array: Any, rows: range) -> Iterator[str]:
    """Of the chunks that hold ``rows`` of the first dimension."""
    step = array.chunks[0]
    others = (range(-(-size // chunk)) for size, chunk in zip(array.shape[1:], array.chunks[1:], strict=True))
    for place in product(range(rows.start // step, -(-rows.stop // step)), *others):
        yield f"{array.path}/{array.metadata.encode_chunk_key(place)}"


def has_valid_checksum(content: bytes) -> bool:
    """As Zarr's crc32c codec appends it."""
    return len(content) > 4 and google_crc32c.value(content[:-4]).to_bytes(4, "little") == content[-4:]


def fault_of(key: str, content: bytes | None, attrs: dict[str, Any]) -> str | None:
    """What is wrong with a chunk that has been written, as far as its bytes tell."""
    if "checksums" in attrs:
        return (
            "missing" if content is None else None if has_valid_checksum(content) else "cut short or altered"
        )
    if content is None:
        was_sparse = attrs["popfit_kind"] in _ONCE_SPARSE or key.partition("/")[0].endswith("_true")
        return None if was_sparse else "missing"
    try:
        if content.startswith(b"\x28\xb5\x2f\xfd"):
            numcodecs.Zstd().decode(content)
    except (RuntimeError, ValueError):
        return "cut short or altered"
    return None if len(content) >= 4 else "cut short or altered"


class _Checked(WrapperStore):
    """Zarr reads a lost chunk as the fill value, which would put NaN beside a status of ok."""

    def __init__(self, store: Any, url: str = "") -> None:
        super().__init__(store)
        self._url = url

    def _with_store(self, store: Any) -> "_Checked":
        return _Checked(store, self._url)

    @cached_property
    def _attrs(self) -> dict[str, Any]:
        return read_attrs(self._url)

    def _checked(self, key: str, found: Any) -> Any:
        content = None if found is None else found.to_bytes()
        is_chunk = key.partition("/")[2].startswith(("c/", "c."))
        if not is_chunk or (content and has_valid_checksum(content)) or not self._attrs:
            return found
        if (content is not None or self._attrs["state"] == COMPLETE) and (
            fault := fault_of(key, content, self._attrs)
        ):
            mend = "--update" if self._attrs["popfit_kind"] == "fits" else "--overwrite"
            raise DamageError(
                f"{self._url}: damaged store ({key} is {fault}); popfit status --verify lists the damage, "
                f"and the command that made it mends it with {mend}"
            )
        return found

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        found = await self._store.get(key, prototype, byte_range)
        return found if byte_range else self._checked(key, found)

    def get_sync(self, key: str, *, prototype: Any = None, byte_range: Any = None) -> Any:
        found = self._store.get_sync(key, prototype=prototype, byte_range=byte_range)
        return found if byte_range else self._checked(key, found)


def checked_store(url: str) -> Any:
    """For reading."""
    plain = LocalStore(url, read_only=True) if is_local(url) else FsspecStore.from_url(url, read_only=True)
    return _Checked(plain, url)


def open_array(url: str, name: str, mode: Any = "r") -> Any:
    return zarr.open_array(checked_store(url) if mode == "r" else url, path=name, mode=mode, zarr_format=3)
