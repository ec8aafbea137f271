"""Input files at a URL, which the readers see as local copies."""

import glob
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path

from popfit.readers.companions import redshift_names
from popfit.support.files.locations import exists, filesystem, is_local, reporting_io_errors

_ZARR_MARKS = ("zarr.json", ".zgroup")
_SURELY_FILES = (".fits", ".fit", ".gz", ".txt", ".dat", ".csv", ".ecsv")  # spares two requests for each


def is_zarr(location: str) -> bool:
    if is_local(location):
        return any((Path(location) / name).is_file() for name in _ZARR_MARKS)
    if location.lower().endswith(_SURELY_FILES):
        return False
    return any(exists(f"{location}/{name}") for name in _ZARR_MARKS)


class _Download:
    def __init__(self, versions: tuple[tuple[str, str], ...]) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="popfit-"))
        weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)
        for url, _ in versions:
            system, path = filesystem(url)
            system.get_file(path, str(self.folder / _name(url)))


_download = lru_cache(maxsize=1)(_Download)  # a file of many spectra is read a few at a time


def _name(url: str) -> str:
    return Path(url.rpartition("/")[2]).name[-200:].strip(".") or "file"


@contextmanager
def local_copy(location: str) -> Iterator[Path]:
    """Yield a local path for a file, with any file of redshifts that belongs beside it."""
    if is_local(location):
        yield Path(location)
        return
    folder, _, name = location.rpartition("/")
    urls = [location, *filter(exists, (f"{folder}/{other}" for other in redshift_names(name)))]
    system, _ = filesystem(location)
    system.invalidate_cache()
    download = _download(tuple((url, system.ukey(filesystem(url)[1])) for url in urls))
    yield download.folder / _name(location)


def remote_matches(url: str) -> list[str]:
    """Return the URL if it exists, or else those that match it as a glob."""
    system, path = filesystem(url)
    if exists(url):
        return [url]
    with reporting_io_errors(url, "cannot be listed"):
        return sorted(map(system.unstrip_protocol, system.glob(path))) if glob.has_magic(path) else []


def is_remote_folder(url: str) -> bool:
    """Return whether a URL names a folder.

    An HTTP URL never does, since any page that has links would pass for one.
    """
    system, path = filesystem(url)
    return not url.startswith("http") and system.isdir(path) and not is_zarr(url)


def remote_files(folder: str, is_skipped: Callable[[str], bool]) -> Iterator[str]:
    """Yield files and zarr stores, at any depth, in the order of a local folder."""
    system, path = filesystem(folder)
    with reporting_io_errors(folder, "cannot be listed"):
        entry_types = {entry["name"].rstrip("/"): entry["type"] for entry in system.ls(path, detail=True)}
    for name in sorted(entry_types.keys() - {path}):
        if not is_skipped(url := f"{folder}/{name.rpartition('/')[2]}"):
            if entry_types[name] == "directory" and not is_zarr(url):
                yield from remote_files(url, is_skipped)
            else:
                yield url
