"""Whether a fit begins a store, continues it or updates it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

import xarray as xr

from popfit.cluster.runner import Runner
from popfit.graphs.fits import FitGraph, fill_fits, fits_in_memory
from popfit.graphs.previous_run import PreviousRun, only_recovered
from popfit.graphs.update import update_fits
from popfit.stores.creation import INPUT_KEYS, LISTED_KEYS, check_resumable, create_or_resume, locked_store
from popfit.stores.settings import difference
from popfit.stores.store import open_store
from popfit.stores.tables import TableTarget
from popfit.version import __version__


def _is_read_otherwise(previous: PreviousRun, graph: FitGraph) -> bool:
    """Whether only the catalogue's magnitudes differ, which an older release may have misread."""
    others = {name: value for name, value in graph.layout.identity.items() if name not in LISTED_KEYS}
    return previous.attrs["popfit_version"] != __version__ and not difference(previous.attrs, others)


def _has_retries(previous: PreviousRun, graph: FitGraph) -> bool:
    """Whether the same command left spectra that it could not read or fit at the time."""
    if difference(previous.attrs, graph.layout.identity):
        return only_recovered(previous, graph.inputs) or _is_read_otherwise(previous, graph)
    return previous.awaits_retry


@contextmanager
def written_fits(
    runner: Runner,
    url: str,
    graph: FitGraph,
    overwrite: bool,
    description: str = "fits",
    update: bool = False,
) -> Iterator[None]:
    """The store is finished and still locked, for whatever is written beside it."""
    with locked_store(url):
        previous = None if overwrite else PreviousRun.at(url)
        if previous and (update or _has_retries(previous, graph)):
            settings = {
                name: value for name, value in graph.layout.identity.items() if name not in INPUT_KEYS
            }
            check_resumable(url, "fits", settings, False)
            update_fits(runner, previous, graph, update)
        else:
            store = create_or_resume(url, graph.layout, overwrite, partial(graph.inputs.explain, url))
            fill_fits(runner, graph, store, description)
        yield


@contextmanager
def tabulated_fits(
    runner: Runner,
    graph: FitGraph,
    url: str | None,
    table: TableTarget | None,
    overwrite: bool,
    update: bool = False,
) -> Iterator[xr.Dataset]:
    """With the table written, and any store still locked."""
    with ExitStack() as stack:
        if url is not None:
            stack.enter_context(written_fits(runner, url, graph, overwrite, update=update))
        fits = fits_in_memory(runner, graph) if url is None else open_store(url, lazy=False)
        if table:
            table.write_fits(fits)
        yield fits
