"""The graph that gives stored fits their intervals, without fitting again."""

from dataclasses import replace
from functools import partial

import xarray as xr

from popfit.analysis.steps.posterior import Posterior
from popfit.analysis.stored_fits import calibrate_rows, calibrated_quantities, needed_to_calibrate
from popfit.cluster.runner import Runner, write_block
from popfit.cluster.tasks import task
from popfit.graphs.fit_job import FitJob
from popfit.readers.stored_calibration import CalibrationRef
from popfit.schema.quantity import names_of
from popfit.stores.chunks import open_array
from popfit.stores.creation import writable_store
from popfit.stores.layout import Layout
from popfit.stores.root import read_attrs
from popfit.support.numerics.arrays import Arrays

_BLOCK = 2000  # spectra; a block of fits takes far longer than its intervals


def _intervals(job: FitJob, fits: str, block: range) -> Arrays:
    analysis = job.analysis
    held = read_attrs(fits)["variables"]
    names = [name for name in needed_to_calibrate(analysis) if name in held]
    return calibrate_rows(
        analysis, {name: open_array(fits, name)[block.start : block.stop] for name in names}
    )


def _copied(fits: str, names: tuple[str, ...], block: range) -> Arrays:
    return {name: open_array(fits, name)[block.start : block.stop] for name in names}


def write_intervals(
    runner: Runner, fits: xr.Dataset, url: str, job: FitJob, calibration: CalibrationRef, overwrite: bool
) -> None:
    """A job that samples has put the intervals among its fits already, and they are copied."""
    fits_url = fits.encoding["source"]
    if job.sampling:
        names = ("flags", *names_of(Posterior.intervals(job.analysis)))
        make = partial(_copied, fits_url, names)
    else:
        job = replace(job, calibration=calibration)
        names = names_of(calibrated_quantities(job.analysis))
        make = partial(_intervals, job, fits_url)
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
        dict.fromkeys(names, tuple(sizes)),
        identity,
        {"calibration_path": calibration.path, "of_posterior": bool(job.sampling)},
    )
    # They follow from the other two stores in seconds, so stale ones are not worth a refusal.
    old = read_attrs(url)
    is_stale = old.get("popfit_kind") == "intervals" and any(
        old[key] != value for key, value in identity.items()
    )
    with writable_store(url, layout, overwrite or is_stale) as store:
        runner.require_paths(fits_url, *job.paths)
        runner.fill(store, "intervals", lambda block: task(write_block, store, block, make), per_row=per_row)
        store.finish()
