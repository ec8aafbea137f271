"""The graph of a calibration: blocks of fitted mocks, then the networks of each method."""

import logging
import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from popfit.calibration.coverage import coverage
from popfit.calibration.intervals import QUANTILES, TERMS, Calibration, Names
from popfit.calibration.learning import MEMBERS, RunAll, count_calls, learn
from popfit.calibration.networks import count_weights
from popfit.calibration.training import PER_TILE, TrainingSettings
from popfit.cluster.runner import Runner, write_block
from popfit.cluster.tasks import compute_here, task
from popfit.errors import PopfitError
from popfit.graphs.atlas import check_atlas
from popfit.graphs.fit_job import FitJob
from popfit.graphs.training_mocks import fit_training_mocks
from popfit.measures.residuals import COLOUR_BINS
from popfit.readers.stored_calibration import LEARNT, names_in
from popfit.schema.quantities import QUANTITIES
from popfit.schema.quantity import Dims
from popfit.stores.chunks import open_array
from popfit.stores.creation import writable_store
from popfit.stores.from_dataset import Source
from popfit.stores.layout import Fixed, Layout
from popfit.stores.root import read_attrs
from popfit.stores.settings import difference
from popfit.support.numerics.arrays import Arrays, Floats

log = logging.getLogger("popfit")

_HELD_OUT = 7  # one mock in so many; coprime to every other cycle through the mocks
_SHARED_BLOCK = 1000  # on the grid, each block builds the Gram matrices of every σ anew
_SNR_BINS = 3
BLOCKED: dict[str, Dims] = {
    "features": ("mock", "method", "feature"),
    "fitted": ("mock", "method", "property"),
    "true": ("mock", "property"),
    "u_r": ("mock",),
    "mock_snr": ("mock",),
}
_COVERAGE = ("method", "interval", "group", "property")


def _snr_bins(training: TrainingSettings) -> dict[str, tuple[float, float]]:
    edges = np.geomspace(*training.snr, _SNR_BINS + 1)
    return {"all": (0, np.inf)} | {
        f"SNRr {edges[n]:.3g}–{edges[n + 1]:.3g}": (edges[n], edges[n + 1]) for n in range(_SNR_BINS)
    }


def calibration_layout(job: FitJob, training: TrainingSettings, chunk: int | None) -> Layout:
    names = Names.of(job.settings)
    coords: dict[str, Any] = {
        "mock": np.arange(training.size),
        "method": job.settings.methods,
        "feature": names.features,
        "property": names.properties,
        "share": list(QUANTILES.values()),
        "term": TERMS,
        "interval": ["calibrated 68%", "calibrated 95%"],
        "group": [*_snr_bins(training), *COLOUR_BINS],
    }
    coords |= (
        {"galaxy_kind": [f"{age:g} {z:+g}" for age, z in training.library_term.kinds]}
        if training.library_term
        else {}
    )
    fixed: Fixed = {name: ((name,), values) for name, values in coords.items()}
    fixed["held_out"] = (("mock",), np.arange(training.size) % _HELD_OUT == 0)
    fixed |= {name: (("method", *dims), None) for name, dims in LEARNT.items()} | {
        "coverage": (_COVERAGE, None)
    }
    if term := training.library_term:
        fixed |= {
            f"library_{name}": (("galaxy_kind", "property"), values)
            for name, values in term._asdict().items()
        }
    return Layout(
        "calibration",
        {name: len(values) for name, values in coords.items()}
        | {
            "direction": len(names.features),
            "network": MEMBERS,
            "weight": count_weights(len(names.features), len(names.properties)),
        },
        min(chunk or (_SHARED_BLOCK if job.settings.scan == "grid" else PER_TILE), training.size),
        fixed,
        BLOCKED,
        {
            "seed": training.seed,
            "settings": job.settings,
            "training": training,
            "library_checksum": job.library.checksum,
        },
        job.library.describe(),
    )


def _test(calibration: Calibration, mocks: Arrays, training: TrainingSettings) -> Floats:
    columns = calibration.intervals(mocks["features"], mocks["fitted"]) | {"u_r": mocks["u_r"]}
    columns |= {
        f"{name}_true": values
        for name, values in zip(calibration.names.properties, mocks["true"].T, strict=True)
    }
    snr = xr.DataArray(mocks["mock_snr"], dims="mock")
    groups = {name: (snr >= low) & (snr <= high) for name, (low, high) in _snr_bins(training).items()}
    fits = xr.Dataset({name: ("mock", values) for name, values in columns.items()}).expand_dims("method")
    return coverage(fits, groups, calibration.names.properties).transpose(*_COVERAGE).values[0]


def _learn_method(url: str, method: int, training: TrainingSettings, run: RunAll) -> Arrays:
    mocks = {
        name: open_array(url, name)[(slice(None), method) if "method" in dims else ...]
        for name, dims in BLOCKED.items()
    }
    names = names_in(url)
    for name in ("fitted", "true"):  # without a table of masses, the networks still need numbers there
        formed = mocks[name][:, :1]
        stellar = [
            column for column, one in enumerate(names.properties) if QUANTITIES[one].kind == "surviving mass"
        ]
        mocks[name][:, stellar] = np.where(np.isnan(mocks[name][:, stellar]), formed, mocks[name][:, stellar])
    held_out = open_array(url, "held_out")[:]
    usable = np.isfinite(mocks["features"]).all(axis=1)
    if usable.mean() < 0.5:
        raise PopfitError(f"{url}: most of the mocks have no fit; raise --snr, and pass --overwrite")
    features, fitted, true = (mocks[name][usable & ~held_out] for name in ("features", "fitted", "true"))
    arrays = learn(features, fitted, true, names, training.seed, run)
    tested = {name: values[usable & held_out] for name, values in mocks.items()}
    return arrays | {"coverage": _test(Calibration(arrays, names), tested, training)}


def _learn_methods(runner: Runner, url: str, methods: int, training: TrainingSettings) -> list[Arrays]:
    with runner.bar("learning", methods * count_calls(names_in(url))) as advance:

        def on_workers(calls: Sequence[Callable[[], Floats]]) -> list[Floats]:
            return runner.gather("learning", [task(operator.call, call) for call in calls], advance)

        return [compute_here(task(_learn_method, url, n, training, on_workers)) for n in range(methods)]


def write_calibration(
    runner: Runner,
    url: str,
    job: FitJob,
    training: TrainingSettings,
    chunk: int | None,
    overwrite: bool,
    run: Source = "",
    follows_run: bool = False,
) -> None:
    """Make a calibration, or continue it.

    One that ``follows_run`` is a survey's own, and is made again when the fits or its options have changed.
    """
    if job.settings.named_model.is_calibrated_on_atlas:
        check_atlas(job.library.load(), training.atlas(job.library.load()))
    layout = calibration_layout(job, training, chunk)
    old = read_attrs(url)
    if follows_run:
        fits = read_attrs(str(run))
        layout.notes["fits_run"] = fits["run_id"]
        is_own = old.get("popfit_kind") == "calibration" and (
            "fits_run" in old or "first_fingerprint" in fits
        )
        if is_own and not overwrite and (change := difference(old, layout.identity)):
            log.info("Making the calibration again: %s", change)
            overwrite = True
    with writable_store(url, layout, overwrite) as store:
        runner.require_paths(*job.paths, *([run] if training.spectra and isinstance(run, str) else []))
        make = partial(fit_training_mocks, job, training, names_in(url), run)
        runner.fill(store, "mocks", lambda block: task(write_block, store, block, make))
        if not store.complete:
            learnt = _learn_methods(runner, url, len(job.settings.methods), training)
            for name in learnt[0]:
                store.put(name, np.array([arrays[name] for arrays in learnt]))
            store.finish()
