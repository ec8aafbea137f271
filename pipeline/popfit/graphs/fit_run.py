"""Whether a fit begins a store, continues it or updates it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

import xarray as xr

from popfit.cluster.runner import Runner
from popfit.graphs.earlier import Earlier, only_recovered
from popfit.graphs.fits import FitGraph, fill_fits, fits_in_memory
from popfit.graphs.update import update_fits
from popfit.stores.creation import OF_INPUTS, begun, check_resumable, held
from popfit.stores.settings import difference
from popfit.stores.store import open_store
from popfit.stores.tables import TableTarget


def _has_retries(earlier: Earlier, graph: FitGraph) -> bool:
    """Whether the same command left spectra that it could not read at the time."""
    if difference(earlier.attrs, graph.layout.identity):
        return only_recovered(earlier, graph.source)
    return earlier.awaits_retry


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
    with held(url):
        earlier = None if overwrite else Earlier.at(url)
        if earlier and (update or _has_retries(earlier, graph)):
            settings = {name: value for name, value in graph.layout.identity.items() if name not in OF_INPUTS}
            check_resumable(url, "fits", settings, False)
            update_fits(runner, earlier, graph, update)
        else:
            store = begun(url, graph.layout, overwrite, partial(graph.source.explain, url))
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
