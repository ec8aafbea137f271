"""Telling the files of popfit export from observed spectra, since mocks are fitted with other defaults."""

import logging
from collections.abc import Sequence
from functools import lru_cache
from typing import Any
from urllib.parse import unquote

from popfit.errors import is_io_error
from popfit.readers.catalogue import Entry
from popfit.stores.spectrum_files import CATALOGUE, KIND_KEYWORD, LIBRARY_KEYWORD, TRUTH
from popfit.support.files.locations import filesystem
from popfit.support.files.transient import with_retries

log = logging.getLogger("popfit")

_HEAD = 2880  # bytes, which hold the whole first header of such a file


@lru_cache(maxsize=1)  # it is the same throughout an export
def _described(head: bytes) -> dict[str, Any]:
    from astropy.io import fits

    if f"{KIND_KEYWORD:8}=".encode() not in head:
        return {}
    header = fits.Header.fromstring(head)
    if header.get(KIND_KEYWORD) not in ("atlas", "mocks") or LIBRARY_KEYWORD not in header:
        return {}
    return {
        "popfit_kind": header[KIND_KEYWORD],
        "library_path": unquote(header[LIBRARY_KEYWORD]),
        "instrument": header.get("AIRORVAC") == "vacuum",
    }


def _origin(url: str) -> dict[str, Any] | None:
    """A file that cannot be fitted anyway has no say in how the others are, and gives None."""
    if url.endswith((f"/{CATALOGUE}", f"/{TRUTH}")):
        return None
    if not url.endswith(".fits"):
        return {}
    system, path = filesystem(url)
    try:
        head = with_retries(lambda: system.cat_file(path, 0, _HEAD) if system.isfile(path) else b"")
    except Exception as error:
        if not is_io_error(error):
            raise
        return None
    return _described(head) if len(head) == _HEAD and head.startswith(b"SIMPLE") else None


def exported_attrs(entries: Sequence[Entry]) -> dict[str, Any]:
    """Return the kind and the library of the inputs, if all were exported from stores that agree in them."""
    origins = (origin for entry in entries if (origin := _origin(entry.path)) is not None)
    if not (first := next(origins, {})):
        return {}
    if any(origin != first for origin in origins):
        log.warning(
            "Spectra from popfit export are mixed with others, so all are fitted with the defaults for "
            "observed spectra; fit each export by itself to keep its own defaults"
        )
        return {}
    return dict(first)
