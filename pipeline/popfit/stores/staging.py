"""An update is built beside its store, in a stage, and then takes the store's place.

The exchange is a variable at a time. While it lasts the store's state is ``updating``, and whoever next holds
the store completes it.
"""

from pathlib import Path

from popfit.stores.lock import confirm_held, stage_folder
from popfit.stores.root import UPDATING, read_attrs, stores_in, write_attrs
from popfit.stores.store import complete
from popfit.support.files.locations import copy_folder, exists, is_local, remove, sync, write_file


def stages_of(url: str) -> list[str]:
    """List a store's stages, oldest first.

    There are several if the inputs changed again before an update had ended.
    """
    run = read_attrs(url).get("run_id")
    return [stage for stage in stores_in(stage_folder(url)) if read_attrs(stage).get("updates") == run]


def next_stage(url: str) -> str:
    numbers = [int(stage.rpartition("/")[2]) for stage in stores_in(stage_folder(url))]
    return f"{stage_folder(url)}/{max(numbers, default=0) + 1:06d}"


def remove_stages(url: str) -> None:
    confirm_held(url)
    remove(stage_folder(url))


def check_swappable(url: str) -> None:
    """Refuse an update before its work, where the exchange could not delete what it replaces."""
    probe = f"{stage_folder(url)}/probe"
    write_file(probe, b"")
    remove(probe)


def swap_in(url: str, stage: str) -> None:
    """Put a complete ``stage`` in the store's place."""
    old = read_attrs(url)
    new = read_attrs(stage)
    del new["updates"]
    pending = {"stage": stage.rpartition("/")[2], "variables_before": old["variables"]}
    write_attrs(url, new | {"state": UPDATING, "tables": old.get("tables", []), "swap": pending})
    finish_swap(url)


def _move(source: str, target: str) -> None:
    """Move a variable from a stage into its store.

    Doing so again, after a kill at any point, ends the same.
    """
    if not exists(f"{source}/zarr.json"):
        return
    confirm_held(target)
    remove(target)
    if is_local(target):
        Path(source).rename(target)
        sync([Path(target)])
    else:
        copy_folder(source, target)
        remove(f"{source}/zarr.json")


def finish_swap(url: str) -> None:
    """Complete the exchange of a store for its stage, if one has begun."""
    attrs = read_attrs(url)
    if attrs.get("state") != UPDATING:
        return
    if swap := attrs.pop("swap", None):
        for name in attrs["variables"]:
            _move(f"{stage_folder(url)}/{swap['stage']}/{name}", f"{url}/{name}")
        for name in set(swap["variables_before"]) - set(attrs["variables"]):
            if "/" not in name and name.strip("."):
                remove(f"{url}/{name}")
        write_attrs(url, attrs)
    remove_stages(url)
    complete(url)
