"""popfit.status, of a store or of the rows that a Dataset holds."""

import math

import numpy as np
import xarray as xr

from popfit.errors import UsageError
from popfit.schema.quantities import QUANTITIES
from popfit.schema.quantity import OK
from popfit.stores.from_dataset import Source, dataset_of, name_of, whole_store
from popfit.stores.root import COMPLETE, UNFINISHED
from popfit.stores.status import run_status


def status_of(source: Source, verify: bool) -> xr.Dataset:
    if not isinstance(source, xr.Dataset):
        return run_status(source, verify)
    if url := whole_store(source):
        return run_status(url, verify)
    if verify:
        raise UsageError(f"{name_of(source)}: verify reads the files of a whole store; give its path")
    return _status_of_rows(dataset_of(source.assign_attrs(state=COMPLETE), needed=["done"]))


def _status_of_rows(dataset: xr.Dataset) -> xr.Dataset:
    kind = dataset.attrs["popfit_kind"]
    done = dataset["done"].variable.compute() == 1
    if (rows := {"fits": "name", "mocks": "flux"}.get(kind)) in dataset:
        done = done.set_dims({dim: size for dim, size in dataset[rows].sizes.items() if dim != "wavelength"})
    failures: dict[str, list[str]] = {"name": [], "status": []}
    if kind == "fits":
        dataset = dataset_of(dataset, needed=["name", "status"])
        reasons = dataset["status"].transpose(*done.dims, "method").values[done.values]
        failed = np.flatnonzero((reasons != OK).any(axis=1))
        failures["name"] = dataset["name"].values[done.values][failed].tolist()
        failures["status"] = [str(row[row != OK][0]) for row in reasons[failed]]
    finished = int(done.sum())
    pending = math.prod(done.shape) - finished
    progress = {
        "store": dataset.encoding.get("source", ""),
        "kind": kind,
        "state": UNFINISHED if pending else COMPLETE,
        "writer": "",
        "n_done": finished - len(failures["name"]),
        "n_failed": len(failures["name"]),
        "n_pending": pending,
    }
    return xr.Dataset(
        {name: ("store", [value], QUANTITIES[name].attrs) for name, value in progress.items()}
        | {name: ("failure", values, QUANTITIES[name].attrs) for name, values in failures.items()}
    )
