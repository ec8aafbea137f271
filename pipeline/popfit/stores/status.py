"""How far the stores of a run have come."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from popfit.errors import PopfitError
from popfit.schema.quantities import QUANTITIES
from popfit.schema.quantity import OK
from popfit.stores.chunks import open_array
from popfit.stores.damage import Damage, find_damage, rootless_in
from popfit.stores.lock import holder
from popfit.stores.root import CREATING, UNFINISHED, UPDATING, read_attrs, stores_in
from popfit.stores.staging import stages_of
from popfit.support.files.locations import absolute, exists
from popfit.support.options import Location

_ROWS_AT_ONCE = 50_000


class _Progress(NamedTuple):
    store: str
    kind: str
    state: str
    writer: str
    n_done: int
    n_failed: int
    n_pending: int


def _failures(url: str, done: np.ndarray) -> Iterator[tuple[str, str]]:
    """The name and first reason of each spectrum that a method could not fit."""
    status = open_array(url, "status")
    names = open_array(url, "name")
    for start in range(0, done.size, _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        reasons = status[rows][done[rows]].reshape(-1, status.shape[-1])
        if (failed := (reasons != OK).any(axis=1)).any():
            for name, row in zip(names[rows][done[rows]].ravel()[failed], reasons[failed], strict=True):
                yield str(name), str(row[row != OK][0])


def _progress(url: str, is_damaged: bool) -> tuple[_Progress, list[tuple[str, str]]]:
    attrs = read_attrs(url)
    kind = attrs["popfit_kind"]
    state = attrs["state"]
    writer = holder(url) or ""
    if is_damaged or state in (CREATING, UPDATING):
        state = "damaged" if is_damaged else UNFINISHED if state == CREATING else state
        return _Progress(url, kind, state, writer, 0, 0, 0), []
    done = open_array(url, "done")[:]
    per_row = 1
    failures = []
    if kind == "fits":
        per_row = math.prod(open_array(url, "name").shape[1:])
        failures = list(_failures(url, done))
    elif kind == "mocks":
        per_row = math.prod(open_array(url, "flux").shape[1:-1])
    finished, pending = (int(rows.sum()) * per_row for rows in (done, ~done))
    return _Progress(url, kind, state, writer, finished - len(failures), len(failures), pending), failures


def _described(url: str, damage: Damage) -> str:
    rows = f", rows {damage.rows[0]} to {damage.rows[-1]}" if damage.rows else ""
    return f"{url}: {damage.variable}{rows}: {damage.cause}"


def run_status(location: Location, verify: bool = False) -> xr.Dataset:
    url = absolute(location)
    if not (stores := [url] if read_attrs(url) else stores_in(url)):
        raise PopfitError(f"{location}: {'holds no popfit store' if exists(url) else 'no such store'}")
    urls = [one for store in stores for one in (store, *stages_of(store)[-1:])]
    damage = {one: find_damage(one) if verify else [] for one in urls}
    rows, failures = zip(*(_progress(one, bool(damage[one])) for one in urls), strict=True)
    variables = {
        name: ("store", list(values), QUANTITIES[name].attrs)
        for name, values in zip(_Progress._fields, zip(*rows, strict=True), strict=True)
    }
    listed = [failure for part in failures for failure in part]
    for column, name in enumerate(("name", "status")):
        variables[name] = ("failure", [failure[column] for failure in listed], QUANTITIES[name].attrs)
    if not verify:
        return xr.Dataset(variables)
    found = [_described(one, part) for one in urls for part in damage[one]]
    found += [f"{one}: zarr.json: lost or altered" for one in ([] if stores == [url] else rootless_in(url))]
    variables["damage"] = ("fault", found, QUANTITIES["damage"].attrs)
    return xr.Dataset(
        variables, attrs={"without_checksums": [u for u in urls if "checksums" not in read_attrs(u)]}
    )
