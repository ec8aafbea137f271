"""Paths and fsspec URLs, treated alike."""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import fsspec

from popfit.errors import PopfitError, is_refusal, one_line
from popfit.files.passing import patiently
from popfit.options import Location

# These have no folders, and asking for one makes a bucket.
_OBJECT_STORES = ("s3", "s3a", "gs", "gcs", "abfs", "abfss", "az", "oss")


def absolute(location: Location) -> str:
    """A form that means the same on every worker."""
    text = str(location).removeprefix("file://")
    return text.rstrip("/") if "://" in text else str(Path(text).expanduser().resolve())


def is_local(url: str) -> bool:
    return "://" not in url


def _has_buckets(url: str) -> bool:
    return url.partition("://")[0] in _OBJECT_STORES


def filesystem(url: str) -> tuple[Any, str]:
    if is_local(url):
        return fsspec.filesystem("file", auto_mkdir=True), url
    try:
        system, path = fsspec.core.url_to_fs(url)
    except (ImportError, ValueError) as error:
        raise PopfitError(f"{url}: {one_line(error)}") from None
    return system, path


def cause_of(error: BaseException) -> str:
    return getattr(error, "strerror", None) or one_line(error)


@contextmanager
def explained(url: str, failure: str, advice: str = "") -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not is_refusal(error):
            raise
        if isinstance(error, PermissionError) and not is_local(url):
            advice = "; check the access key and its permissions"
        raise PopfitError(f"{url}: {failure} ({cause_of(error)}){advice}") from None


def exists(url: str) -> bool:
    system, path = filesystem(url)
    system.invalidate_cache()
    with explained(url, "cannot be reached"):
        return bool(system.exists(path))


def check_bucket(url: str) -> None:
    """Before any work is done. A key may be allowed to write where it may not list."""
    if _has_buckets(url):
        system, path = filesystem(url)
        bucket = path.partition("/")[0]
        with explained(url, "cannot be reached"), suppress(PermissionError):
            try:
                system.info(bucket)
            except FileNotFoundError:
                raise PopfitError(f"{url}: there is no bucket {bucket}, and popfit makes none") from None


def read_file(url: str) -> bytes:
    system, path = filesystem(url)
    return bytes(patiently(lambda: system.cat_file(path)))


def file_digest(url: str) -> str:
    system, path = filesystem(url)
    with system.open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def sync(paths: Iterable[Path]) -> None:
    """Wait until these files are on the disk, and their names in their folders."""
    files = list(paths)
    for path in (*files, *{file.parent for file in files if os.name == "posix"}):
        descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
        try:
            with suppress(*[OSError] * path.is_dir()):  # some file systems sync no folders
                os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def drafted(url: str, record: Callable[[str], None] | None = None) -> Iterator[IO[bytes]]:
    """A stream that becomes the file when it is whole. ``record`` is told its digest just before."""
    system, path = filesystem(url)
    with explained(url, "cannot be written"):
        folder = Path(path).parent if is_local(url) else Path(tempfile.mkdtemp())
        folder.mkdir(parents=True, exist_ok=True)
        draft = folder / f".{Path(path).name}.partial"
        try:
            with draft.open("wb") as stream:
                yield stream
            if record:
                record(file_digest(str(draft)))
            if is_local(url):
                sync([draft])
                sync([draft.replace(path)])
            else:
                if not _has_buckets(url):
                    system.makedirs(path.rpartition("/")[0], exist_ok=True)
                system.put_file(str(draft), path)
        finally:
            draft.unlink(missing_ok=True) if is_local(url) else shutil.rmtree(folder)


def write_file(url: str, content: bytes) -> None:
    """All or nothing: a reader never sees part of the file."""
    with drafted(url) as stream:
        stream.write(content)


def remove(url: str) -> None:
    """A file, or a folder with all in it."""
    system, path = filesystem(url)
    if exists(url):
        system.rm(path, recursive=True)


def as_folder(location: Location) -> str:
    system, path = filesystem(folder := absolute(location))
    check_bucket(folder)
    if exists(folder) and system.isfile(path):
        raise PopfitError(f"{location}: is a file, not a folder")
    return folder
