"""Calibrations as single files: those that come with popfit, and those in the user's cache."""

import hashlib
import json
import os
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from popfit import analysis, calibration, fitting, measures, models, schema, synthesis
from popfit.support import numerics
from popfit.support.numerics.arrays import Arrays
from popfit.support.numerics.cache import cache_folder
from popfit.support.numerics.pruning import remove_unused

SHIPPED = Path(calibration.__path__[0], "shipped")
_DECIDING = (analysis, calibration, fitting, measures, models, numerics, schema, synthesis)
_MOST_CACHED = 40
_UNREADABLE = (OSError, ValueError, EOFError, KeyError, NotImplementedError, zipfile.BadZipFile, zlib.error)


class KeptCalibration(NamedTuple):
    origin: str  # in words, for the user
    recipe: str  # a digest of all that it depends on, except the spectra
    training: dict[str, Any]
    arrays: Arrays  # all that was learnt, and the first mocks

    def save(self, path: Path) -> None:
        """Write it whole or not at all, since other runs may be reading."""
        about = json.dumps([self.origin, self.recipe, self.training])
        contents: dict[str, Any] = self.arrays | {"about": np.frombuffer(about.encode(), np.uint8)}
        with tempfile.TemporaryDirectory(dir=path.parent) as drafts:
            np.savez_compressed(draft := Path(drafts, path.name), **contents)
            draft.replace(path)


@cache
def _code_digest() -> str:
    sources = (path for package in _DECIDING for path in sorted(Path(package.__path__[0]).rglob("*.py")))
    return hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()[:16]


def users_folder() -> Path | None:
    """Return the folder for this code's calibrations. Other code never looks there."""
    root = cache_folder()
    return Path(root, f"calibrations-{_code_digest()}") if root else None


def _newest_first(folder: Path | None, pattern: str) -> list[Path]:
    with suppress(OSError):
        return sorted(folder.glob(pattern) if folder else (), key=os.path.getmtime, reverse=True)
    return []


def read_kept(path: Path) -> KeptCalibration:
    with path.open("rb") as stream:
        arrays = dict(np.load(stream))
    origin, recipe, training = json.loads(arrays.pop("about").tobytes())
    return KeptCalibration(origin, recipe, training, arrays)


def kept_calibrations(recipe: str) -> Iterator[KeptCalibration]:
    """Yield the user's, then the shipped ones. A zip file's checksums show damage, which is passed over."""
    for path in (*_newest_first(users_folder(), f"{recipe}-*.npz"), *sorted(SHIPPED.glob("*.npz"))):
        try:
            kept = read_kept(path)
        except _UNREADABLE:
            continue
        if kept.recipe == recipe:
            yield kept


def keep_in_cache(kept: KeptCalibration, fingerprint: str) -> None:
    """Add it, if the cache can be written, and drop the oldest, and those of code that is no longer used."""
    if folder := users_folder():
        with suppress(OSError):
            folder.mkdir(exist_ok=True)
            kept.save(folder / f"{kept.recipe}-{fingerprint}.npz")
            for path in _newest_first(folder, "*.npz")[_MOST_CACHED:]:
                path.unlink()
            remove_unused(other for other in folder.parent.glob("calibrations-*") if other != folder)
