"""Paths and fsspec URLs, treated alike."""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import fsspec

from popfit.errors import PopfitError, is_io_error, one_line
from popfit.support.files.transient import with_retries
from popfit.support.options import Location

# These have no folders, and asking for one makes a bucket.
_OBJECT_STORES = ("s3", "s3a", "gs", "gcs", "abfs", "abfss", "az", "oss")
_REQUESTS = 16


def absolute(location: Location) -> str:
    """Return a location in a form that means the same on every worker."""
    text = str(location).removeprefix("file://")
    return text.rstrip("/") if "://" in text else str(Path(text).expanduser().resolve())


def is_local(url: str) -> bool:
    return "://" not in url


def _has_buckets(url: str) -> bool:
    return url.partition("://")[0] in _OBJECT_STORES


def filesystem(url: str) -> tuple[Any, str]:
    """Return the fsspec file system of a location, and its path there."""
    if is_local(url):
        return fsspec.filesystem("file", auto_mkdir=True), url
    try:
        system, path = fsspec.core.url_to_fs(url)
    except (ImportError, ValueError) as error:
        raise PopfitError(f"{url}: {one_line(error)}") from None
    return system, path


def cause_of(error: BaseException) -> str:
    """Describe the cause of an I/O error in one line."""
    return getattr(error, "strerror", None) or one_line(error)


@contextmanager
def reporting_io_errors(url: str, failure: str, advice: str = "") -> Iterator[None]:
    """Turn I/O errors into a ``PopfitError`` that names ``url``."""
    try:
        yield
    except Exception as error:
        if not is_io_error(error):
            raise
        if isinstance(error, PermissionError) and not is_local(url):
            advice = "; check the access key and its permissions"
        raise PopfitError(f"{url}: {failure} ({cause_of(error)}){advice}") from None


def exists(url: str) -> bool:
    system, path = filesystem(url)
    system.invalidate_cache()
    with reporting_io_errors(url, "cannot be reached"):
        return bool(system.exists(path))


def check_bucket(url: str) -> None:
    """Raise if a URL's bucket does not exist, before any work is done.

    A key may be allowed to write where it may not list.
    """
    if _has_buckets(url):
        system, path = filesystem(url)
        bucket = path.partition("/")[0]
        with reporting_io_errors(url, "cannot be reached"), suppress(PermissionError):
            try:
                system.info(bucket)
            except FileNotFoundError:
                raise PopfitError(
                    f"{url}: there is no bucket {bucket}; check the name, or create it first"
                ) from None


def read_file(url: str) -> bytes:
    system, path = filesystem(url)
    return bytes(with_retries(lambda: system.cat_file(path)))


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
            ignored = (OSError,) if path.is_dir() else ()  # some file systems sync no folders
            with suppress(*ignored):
                os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def atomic_write(url: str, record: Callable[[str], None] | None = None) -> Iterator[IO[bytes]]:
    """Open a stream that becomes the file when it is whole.

    ``record`` is told its digest just before.
    """
    system, path = filesystem(url)
    with reporting_io_errors(url, "cannot be written"):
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
            if is_local(url):
                draft.unlink(missing_ok=True)
            else:
                shutil.rmtree(folder)


def write_file(url: str, content: bytes) -> None:
    """Write a file atomically, so that a reader never sees part of it."""
    with atomic_write(url) as stream:
        stream.write(content)


def _for_each(action: Callable[[str], Any], paths: list[str], system: Any) -> None:
    """Call ``action`` on each path.

    Requests overlap where the file system is made for that, as object stores are.
    """
    with ThreadPoolExecutor(_REQUESTS if system.async_impl else 1) as pool:
        list(pool.map(action, paths))


def _files_under(system: Any, path: str) -> list[str]:
    system.invalidate_cache()
    return [file for file in system.find(path) if f"{file}/".startswith(f"{path}/")]


def remove(url: str) -> None:
    """Remove a file, or a folder with all in it.

    fsspec's ``rm``, ``copy``, ``put``, ``get``, ``cat`` and ``mv`` take ``run[1]`` for a pattern that matches
    ``run1``, and a bulk delete on S3 hides refusals. So popfit only calls their forms for single files.
    """
    with reporting_io_errors(url, "cannot be removed"):
        if is_local(url):
            if Path(url).is_dir() and not Path(url).is_symlink():
                shutil.rmtree(url)
            else:
                Path(url).unlink(missing_ok=True)
            return
        system, path = filesystem(url)

        def remove_file(file: str) -> None:
            with suppress(FileNotFoundError):
                system.rm_file(file)

        _for_each(remove_file, _files_under(system, path), system)
        if remaining := _files_under(system, path):
            raise PopfitError(
                f"{url}: cannot be removed ({remaining[0]} is still there); choose another output"
            )
        if not _has_buckets(url) and system.exists(path):
            for folder in sorted({path, *system.find(path, withdirs=True)}, reverse=True):
                with suppress(FileNotFoundError):
                    system.rmdir(folder)


def copy_folder(source: str, target: str) -> None:
    """Copy every file of a folder to another on the same file system."""
    system, source_path = filesystem(source)
    _, target_path = filesystem(target)

    def copy_file(file: str) -> None:
        copy = target_path + file.removeprefix(source_path)
        if not _has_buckets(target):
            system.makedirs(copy.rpartition("/")[0], exist_ok=True)
        system.cp_file(file, copy)

    _for_each(copy_file, _files_under(system, source_path), system)


def as_folder(location: Location) -> str:
    """Return an output folder's absolute location, refusing a file or a missing bucket."""
    system, path = filesystem(folder := absolute(location))
    check_bucket(folder)
    if exists(folder) and system.isfile(path):
        raise PopfitError(f"{location}: is a file, not a folder")
    return folder
