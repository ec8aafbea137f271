"""The final reduction: from fits of mocks to percentiles of their residuals."""

from typing import Any

import numpy as np
import xarray as xr

from popfit.cluster.runner import Runner
from popfit.cluster.tasks import task
from popfit.errors import PopfitError
from popfit.graphs.mocks import LIBRARY_ATTRS
from popfit.models.settings import GRID_SIGMAS
from popfit.numerics.arrays import Arrays
from popfit.recovery.residuals import COLOUR_BINS, QUANTITIES, residual, summarise
from popfit.recovery.table1 import PAPER_COLUMNS, with_paper
from popfit.schema.quantity import Dims
from popfit.schema.stores import STATISTICS
from popfit.stores.chunks import open_array
from popfit.stores.creation import writable_store
from popfit.stores.layout import Layout
from popfit.stores.store import open_store
from popfit.stores.tables import TableTarget, flatten

_DIMS = ("quantity", "method", "snr")
_BOUND_FLAGS = {"log_age_mass": "age", "log_age_light": "age", "log_z_mass": "metallicity"}


def _summarise(url: str, method: int, snr: int, seed: int) -> list[Arrays]:
    """A summary for each quantity."""
    u_r = open_array(url, "u_r")[:]
    flags = open_array(url, "flags")[:, snr, :, method]
    summaries = []
    for quantity, name in QUANTITIES.items():
        values = residual(
            quantity, open_array(url, name)[:, snr, :, method], open_array(url, f"{name}_true")[:][:, None]
        )
        at_bound = np.strings.find(flags, f"{_BOUND_FLAGS.get(quantity, quantity)}_at_bound") >= 0
        summaries.append(summarise(values, u_r, seed) | {"share_at_bound": np.asarray(at_bound.mean())})
    return summaries


def _layout(fits: xr.Dataset) -> Layout:
    coords: dict[str, Any] = {
        "quantity": list(QUANTITIES),
        "method": fits["method"].values,
        "snr": fits["snr"].values,
        "colour": COLOUR_BINS,
    }
    overall = [
        *STATISTICS,
        *(f"{name}_{end}" for name in STATISTICS for end in ("low", "high")),
        "n_fits",
        "share_at_bound",
    ]
    blocked: dict[str, Dims] = dict.fromkeys(overall, _DIMS)
    blocked |= {f"{name}_by_colour": (*_DIMS, "colour") for name in (*STATISTICS, "n_fits")}
    beyond = float((fits["sigma_v_true"] > GRID_SIGMAS[-1]).mean())
    return Layout(
        "residuals",
        {name: len(values) for name, values in coords.items()},
        len(QUANTITIES),
        {name: ((name,), values) for name, values in coords.items()},
        blocked,
        {"fits_fingerprint": fits.attrs["fingerprint"]},
        {name: fits.attrs[name] for name in (*LIBRARY_ATTRS, "truth_library", "settings", "seed")}
        | {"share_beyond_sigma_grid": beyond},
    )


def _reduce(runner: Runner, url: str, layout: Layout) -> Arrays:
    shape = layout.shape(_DIMS[1:])
    runner.require_paths(url)
    cells = runner.gather(
        "residuals", [task(_summarise, url, m, s, layout.notes["seed"]) for m, s in np.ndindex(shape)]
    )
    return {
        name: np.array([[cell[q][name] for cell in cells] for q in range(len(QUANTITIES))]).reshape(
            layout.shape(dims)
        )
        for name, dims in layout.blocked.items()
    }


def _write_table(table: TableTarget | None, residuals: xr.Dataset) -> None:
    if table is not None:
        table.write(flatten(with_paper(residuals), _DIMS, PAPER_COLUMNS), residuals.attrs)


def reduce_residuals(
    runner: Runner, fits_url: str, url: str | None, table: TableTarget | None, overwrite: bool
) -> xr.Dataset:
    fits = open_store(fits_url, "fits", lazy=False)
    if "mass_formed_true" not in fits or "realisation" not in fits.dims:
        raise PopfitError(
            f"{fits_url}: these fits are not of mocks, so there is no truth to compare them with"
        )
    if url == fits_url:
        raise PopfitError(f"{url}: is both the input and the output")
    layout = _layout(fits)
    runner.prefer_in_process(fits["status"].size < 100_000)
    if url is None:
        residuals = layout.dataset(_reduce(runner, fits_url, layout))
        _write_table(table, residuals)
        return residuals
    with writable_store(url, layout, overwrite) as store:
        for block in store.pending():
            store.write(block, _reduce(runner, fits_url, layout))
        store.finish()
        residuals = open_store(url, lazy=False).load()
        _write_table(table, residuals)
    return residuals
