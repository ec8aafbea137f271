"""Asking workers that popfit did not start whether they can do its work. Options go to ``Client.run``."""

from collections.abc import Iterable
from importlib import metadata
from typing import Any

from popfit.support.files.locations import exists
from popfit.version import __version__


def version_fault(client: Any, **options: Any) -> str | None:
    # A standard function, since a worker may have no popfit to import one from.
    for worker, version in client.run(metadata.version, "popfit", on_error="return", **options).items():
        if isinstance(version, ImportError) or (isinstance(version, str) and version != __version__):
            has = f"runs popfit {version}" if isinstance(version, str) else "has no popfit"
            return f"worker {worker} {has}, but this is popfit {__version__}"
    return None


def path_fault(client: Any, urls: Iterable[str], **options: Any) -> str | None:
    for url in urls:
        for worker, seen in client.run(exists, url, on_error="return", **options).items():
            if seen is False:
                return f"worker {worker} cannot see {url}"
    return None
