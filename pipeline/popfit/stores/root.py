"""The attributes of a store, which one small file holds."""

import json
from typing import Any

from popfit.stores.copies import as_saved
from popfit.stores.lock import confirm_held
from popfit.stores.settings import as_json
from popfit.support.files.locations import filesystem, is_local, read_file, reporting_io_errors, write_file
from popfit.support.files.transient import raise_if_transient

CREATING = "creating"
UNFINISHED = "unfinished"
UPDATING = "updating"
COMPLETE = "complete"


def read_attrs(url: str) -> dict[str, Any]:
    """Read a popfit store's attributes. Anything else has none."""
    with reporting_io_errors(url, "cannot be read"):
        try:
            root = json.loads(read_file(f"{url}/zarr.json"))
            attrs = root["attributes"]
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise_if_transient(error)
            if isinstance(error, PermissionError) and not is_local(url):
                raise
            return {}
        if not isinstance(attrs, dict) or "popfit_kind" not in attrs:
            return {}
        return as_saved(url, root) if attrs.get("state") == COMPLETE else attrs


def write_attrs(url: str, attrs: dict[str, Any]) -> None:
    """Write a store's attributes, in place of all others, and of any summary of the variables."""
    confirm_held(url)
    root = {"zarr_format": 3, "node_type": "group", "attributes": attrs}
    write_file(f"{url}/zarr.json", json.dumps(root).encode())


def annotate(url: str, **attrs: Any) -> None:
    """Add to a store's attributes, keeping the others."""
    confirm_held(url)
    root = json.loads(read_file(f"{url}/zarr.json"))
    root["attributes"] |= as_json(attrs)
    write_file(f"{url}/zarr.json", json.dumps(root).encode())


def stores_in(folder: str) -> list[str]:
    system, path = filesystem(folder)
    entries = system.ls(path, detail=False) if system.isdir(path) else []
    urls = (f"{folder}/{entry.rstrip('/').rpartition('/')[2]}" for entry in sorted(entries))
    return [url for url in urls if read_attrs(url)]


def own_tables(url: str | None) -> list[str]:
    """Return the digests of the tables that the store's run has written."""
    return list(read_attrs(url).get("tables", [])) if url else []


def record_table(url: str, digest: str) -> None:
    """Remember a table as this run's own, so that repeating the command may write it again."""
    if digest not in (known := own_tables(url)):
        annotate(url, tables=[*known, digest])


def lineage(attrs: dict[str, Any]) -> str:
    """Return the fingerprint that marks a run's figures as its own, through all its updates."""
    return str(attrs.get("first_fingerprint", attrs["fingerprint"]))
