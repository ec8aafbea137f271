"""Making a store, or taking up the one that the same command began."""

import json
import logging
import re
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec

from popfit.errors import PopfitError
from popfit.schema.labels import FITTER
from popfit.schema.quantity import Dims
from popfit.schema.stores import INCOMPRESSIBLE
from popfit.stores.chunks import open_array, plain_store
from popfit.stores.copies import COPIED
from popfit.stores.layout import Layout
from popfit.stores.lock import confirm_held, lease_on, locked
from popfit.stores.root import (
    COMPLETE,
    CREATING,
    UNFINISHED,
    UPDATING,
    annotate,
    own_tables,
    read_attrs,
    write_attrs,
)
from popfit.stores.settings import difference
from popfit.stores.staging import finish_swap, remove_stages
from popfit.stores.store import Store, remove_drafts, sync_rows, writing
from popfit.support.files.locations import (
    check_bucket,
    exists,
    filesystem,
    is_local,
    read_file,
    remove,
    sync,
    write_file,
)
from popfit.version import __version__

log = logging.getLogger("popfit")

_FIXED_CHUNK = 10_000
_ATLAS_FLUX_CHUNK = 100  # a sample reads a few galaxies from all over the atlas
# The part of an identity that may be updated.
LISTED_KEYS = ("listed_positions_and_magnitudes", "listed_photometry_and_dispersers")
INPUT_KEYS = ("inputs", *LISTED_KEYS)
_ANOTHER = "choose another output, or pass --overwrite"


def _remove_own(url: str, attrs: dict[str, Any]) -> None:
    """Remove popfit's variables, and nothing that the user has put beside them."""
    names = [name for name in attrs["variables"] if "/" not in name and name.strip(".")]
    root = read_file(f"{url}/zarr.json")
    write_attrs(url, attrs | {"state": CREATING})
    try:
        remove(f"{url}/done/zarr.json")
    except PopfitError:  # nothing has gone yet, so where deletes are refused the store stays whole
        write_file(f"{url}/zarr.json", root)
        raise
    for name in names:
        confirm_held(url)
        remove(f"{url}/{name}")
    remove_stages(url)


def _chunks(layout: Layout, name: str, dims: Dims) -> tuple[int, ...]:
    first = layout.chunk if name not in layout.fixed else _FIXED_CHUNK
    if name == "flux" and layout.kind == "atlas" and first % _ATLAS_FLUX_CHUNK == 0:
        first = _ATLAS_FLUX_CHUNK
    whole = {layout.lead: first} | ({"method": 1} if name in ("coefficients", "model") else {})
    return tuple(
        max(min(whole.get(dim, size), size), 1) for dim, size in zip(dims, layout.shape(dims), strict=True)
    )


def _create_array(group: Any, layout: Layout, name: str, dims: Dims) -> Any:
    declared = layout.variable(name)
    return group.create_array(
        name,
        shape=layout.shape(dims),
        chunks=_chunks(layout, name, dims),
        dtype=str if declared.is_text else declared.dtype,
        fill_value=declared.fill,
        dimension_names=dims,
        attributes=dict(declared.attrs),
        compressors=[ZstdCodec(), Crc32cCodec()] if name not in INCOMPRESSIBLE else [Crc32cCodec()],
        config={"write_empty_chunks": True},
        chunk_key_encoding={"name": "default", "separator": "/" if len(dims) == 1 else "."},
    )


def create(url: str, layout: Layout) -> None:
    """Create a store with its fixed variables filled and no block written."""
    names = [name for name, _ in layout.variables()]
    attrs = layout.attrs() | {"run_id": uuid.uuid4().hex, "chunk_size": layout.chunk}
    attrs |= {"checksums": "crc32c", "variables": names}
    if FITTER in names:
        attrs["coordinates"] = FITTER  # which tells xarray that it is one
    # One write makes the folder popfit's own, so a kill at any later moment leaves it replaceable.
    write_attrs(url, attrs | {"state": CREATING})
    group = zarr.open_group(plain_store(url), mode="r+", use_consolidated=False)
    system, path = filesystem(url)
    # Most variables differ from an earlier one only in their attributes, and copying is far quicker.
    made: dict[tuple[Any, ...], dict[str, Any]] = {}
    for name, dims in layout.variables():
        declared = layout.variable(name)
        values = layout.fixed.get(name, (dims, None))[1]
        kind = dims, _chunks(layout, name, dims), declared.dtype, name in INCOMPRESSIBLE
        if kind in made and values is None:
            copy = made[kind] | {"attributes": declared.attrs}
            system.pipe_file(f"{path}/{name}/zarr.json", json.dumps(copy).encode())
            continue
        array = _create_array(group, layout, name, dims)
        made[kind] = json.loads(read_file(f"{url}/{name}/zarr.json"))
        if values is not None:
            array[...] = np.asarray(values, object if declared.is_text else None)
            sync_rows(url, [array])
    if is_local(url):
        sync(Path(url, name, "zarr.json") for name in names)
    write_attrs(url, attrs | {"state": UNFINISHED})


def check_disk(url: str, needed: float) -> None:
    """Raise if a local disk has fewer than ``needed`` bytes free."""
    if is_local(url):
        folder = next(parent for parent in (Path(url), *Path(url).parents) if parent.exists())
        if (free := shutil.disk_usage(folder).free) < needed:
            raise PopfitError(
                f"{url}: needs about {needed / 1e9:.3g} GB, but the disk has {free / 1e9:.3g} GB free"
            )


def refuse_foreign(url: str) -> None:
    """Raise if something other than a popfit store is at ``url``: popfit replaces only its own."""
    check_bucket(url)
    if not exists(url) or read_attrs(url):
        return
    system, path = filesystem(url)
    if system.isfile(path) or any(not entry.endswith(".partial") for entry in system.ls(path, detail=False)):
        raise PopfitError(
            f"{url}: exists and is not a popfit store, so it is never replaced; choose another output"
        )


def _release(version: str) -> list[int]:
    """Leave out a suffix such as .dev0, which does not make a version later."""
    return [int(part) for part in re.findall(r"\d+", version)[:3]]


def check_resumable(
    url: str,
    kind: str,
    identity: dict[str, Any],
    overwrite: bool,
    explain: Callable[[], str | None] = lambda: None,
) -> bool:
    """Return whether the same command began this store.

    Raises if it may be neither continued nor replaced.
    ``explain`` may name a difference more exactly than the attributes can.
    """
    refuse_foreign(url)
    attrs = read_attrs(url)
    if overwrite or not attrs or attrs["state"] == CREATING:
        return False
    if attrs["popfit_kind"] != kind:
        raise PopfitError(f"{url}: exists and holds {attrs['popfit_kind']}; {_ANOTHER}")
    if COPIED in attrs:
        raise PopfitError(
            f"{url}: exists, and is a copy that xarray saved, which no run continues; {_ANOTHER}"
        )
    if attrs.get("nothing_fitted"):
        return False
    if changed := difference(attrs, identity):
        others = {name: value for name, value in identity.items() if name not in INPUT_KEYS}
        can_update = kind == "fits" and not difference(attrs, others)
        way = "pass --update to fit what is new, " if can_update else ""
        raise PopfitError(f"{url}: exists, but {explain() or changed}; {way}{_ANOTHER}")
    if attrs["state"] != COMPLETE and _release(attrs["popfit_version"]) > _release(__version__):
        raise PopfitError(
            f"{url}: begun by popfit {attrs['popfit_version']}; finish it with that, or {_ANOTHER}"
        )
    return True


@contextmanager
def locked_store(url: str) -> Iterator[None]:
    """Lock the store, and clear up after a run that was killed."""
    refuse_foreign(url)
    with writing(url), locked(url):
        remove_drafts(url, "*.partial")
        finish_swap(url)
        yield


def finish_interrupted_update(url: str) -> None:
    """Finish an update that was interrupted, before a run looks at what the store holds."""
    refuse_foreign(url)
    if read_attrs(url).get("state") == UPDATING:
        with locked_store(url):
            pass


def handle(url: str, layout: Layout) -> Store:
    """Return the handle through which workers write to an existing store."""
    attrs = read_attrs(url)
    length = open_array(url, "done").shape[0]  # an update may have kept rows beyond the layout's
    return Store(url, attrs["run_id"], length, attrs["chunk_size"], frozenset(layout.fixed), lease_on(url))


def create_or_resume(
    url: str, layout: Layout, overwrite: bool, explain: Callable[[], str | None] = lambda: None
) -> Store:
    """Create the store, or reopen the one that the same command began. The caller holds it."""
    if not check_resumable(url, layout.kind, layout.identity, overwrite, explain):
        old = read_attrs(url)
        check_disk(url, layout.estimated_bytes() - old.get("estimated_bytes", 0))
        if old:
            _remove_own(url, old)
        layout.notes |= {"estimated_bytes": layout.estimated_bytes(), "tables": own_tables(url)}
        create(url, layout)
    attrs = read_attrs(url)
    store = handle(url, layout)
    if attrs["state"] != COMPLETE and attrs["popfit_version"] != __version__:
        log.warning(
            "%s: begun by popfit %s, whose rows and variables it keeps; the changelog lists what has "
            "been corrected since",
            url,
            attrs["popfit_version"],
        )
        annotate(url, resumed_by=__version__)
    check_disk(url, layout.estimated_bytes() * sum(map(len, store.pending())) / store.length)
    return store


@contextmanager
def writable_store(url: str, layout: Layout, overwrite: bool) -> Iterator[Store]:
    """Lock a store, and create or resume it."""
    with locked_store(url):
        yield create_or_resume(url, layout, overwrite)
