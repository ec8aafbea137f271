"""The graph that applies a calibration to stored fits, without fitting again."""

from functools import partial

import numpy as np

from popfit.calibration.features import RECORDED, describe_fit
from popfit.cluster.runner import Runner, write_block
from popfit.cluster.tasks import task
from popfit.explore.solutions import stored_solution
from popfit.graphs.fit_job import FitJob
from popfit.models.properties import FITTED
from popfit.numerics.arrays import Arrays
from popfit.readers.calibration import CalibrationRef
from popfit.stores.chunks import open_array
from popfit.stores.creation import writable_store
from popfit.stores.layout import Layout
from popfit.stores.root import read_attrs
from popfit.stores.store import open_store
from popfit.stores.variables import OK

_PER_FIT = ("status", "flags", "chi2", "n_pixels", "clipped", "coefficients", *FITTED, "mass_stellar_total")
_BLOCK = 2000  # spectra; a block of fits takes far longer than its intervals


def _intervals(job: FitJob, calibration: CalibrationRef, fits: str, block: range) -> Arrays:
    per_fit = [name for name in _PER_FIT if name in read_attrs(fits)["variables"]]
    held = {name: open_array(fits, name)[block.start : block.stop] for name in (*per_fit, *RECORDED)}
    shape = held["status"].shape
    arrays: Arrays = {name: np.full(shape, np.nan) for name in calibration.variables}
    arrays |= {"flags": held["flags"].astype(object), "outside_calibration": np.full(shape, "", object)}
    for at in map(tuple, np.argwhere(held["status"] == OK)):
        fit = {name: held[name][at] for name in per_fit}
        record = {name: held[name][at[:-1]] for name in RECORDED}
        features = describe_fit(stored_solution(fit), job.grid, record, fit["n_pixels"])
        flags = [flag for flag in fit["flags"].split("|") if flag]
        added = calibration.load(job.settings.methods[at[-1]]).apply(features, fit, flags)
        added["flags"] = "|".join(flags + ["outside_calibration"] * bool(added["outside_calibration"]))
        for name, value in added.items():
            arrays[name][at] = value
    return arrays


def write_intervals(
    runner: Runner, fits_url: str, url: str, job: FitJob, calibration: CalibrationRef, overwrite: bool
) -> None:
    fits = open_store(fits_url, "fits", lazy=False)
    sizes = {str(dim): size for dim, size in fits["status"].sizes.items()}
    length = fits["name"].shape[0]
    chunk = fits.attrs["chunk_size"]
    per_row = fits["name"].size // length
    identity = {"fits_run": fits.attrs["run_id"], "calibration": calibration.fingerprint}
    layout = Layout(
        "intervals",
        sizes,
        min(chunk * max(_BLOCK // (chunk * per_row), 1), length),
        {"method": (("method",), fits["method"].values)},
        dict.fromkeys(["flags", *calibration.variables], tuple(sizes)),
        identity,
        {"calibration_path": calibration.path},
    )
    # They follow from the other two stores in seconds, so stale ones are not worth a refusal.
    old = read_attrs(url)
    is_stale = old.get("popfit_kind") == "intervals" and any(
        old[key] != value for key, value in identity.items()
    )
    with writable_store(url, layout, overwrite or is_stale) as store:
        runner.require_paths(fits_url, calibration.path, *job.paths)
        make = partial(_intervals, job, calibration, fits_url)
        runner.fill(store, "intervals", lambda block: task(write_block, store, block, make), per_row=per_row)
        store.finish()
