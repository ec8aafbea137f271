"""Stores that xarray has written: a dataset that the user opened, changed and saved.

It has the attributes of the store that it came from, but what they say of its files no longer holds.
"""

import hashlib
import json
from typing import Any

from popfit.support.files.locations import filesystem

COPIED = "copy_of"  # the attribute that holds the original's fingerprint
ADDED_TO = "variables_added"


def as_saved(url: str, root: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes of a complete store, corrected for what xarray has done to it."""
    attrs = root["attributes"]
    listed = attrs.get("variables", [])
    summary = (root.get("consolidated_metadata") or {}).get("metadata")
    # popfit always writes a summary, and never the attribute _FillValue.
    if summary and all(
        name in summary and "_FillValue" not in summary[name]["attributes"] for name in listed
    ):
        added = sorted(summary.keys() - set(listed))
        return attrs | {ADDED_TO: added} if added else attrs
    system, path = filesystem(url)
    held = summary or [entry.rstrip("/").rpartition("/")[2] for entry in system.ls(path, detail=False)]
    # Two selections from one store must not pass for each other.
    stamp = json.dumps([attrs.get("fingerprint"), str(system.modified(f"{path}/zarr.json"))])
    own = hashlib.sha256(stamp.encode()).hexdigest()[:32]
    return {name: value for name, value in attrs.items() if name != "checksums"} | {
        COPIED: attrs.get("fingerprint"),
        "fingerprint": own,
        "run_id": own,
        "variables": [name for name in listed if name in held],
    }


def may_lack_chunks(attrs: dict[str, Any]) -> bool:
    """Return whether xarray has written here. It leaves out each chunk that holds only the fill value."""
    return COPIED in attrs or ADDED_TO in attrs
