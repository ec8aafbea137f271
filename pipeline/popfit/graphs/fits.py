"""The graph of a fit.

A block of spectra is a small static graph. Mocks on the paper's grid go through

    σ-scan slices → minimum → τ_V-scan slices → minimum → slices of the analysis → write

and all other spectra begin at the analysis, which fits whatever the scans have not.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr
from dask.delayed import Delayed
from dask.local import get_sync
from dask.system import CPU_COUNT

from popfit.analysis.rows import joined
from popfit.cluster.runner import KILLED, Runner
from popfit.cluster.tasks import task
from popfit.graphs import scan_tasks
from popfit.graphs.fit_job import FitJob
from popfit.graphs.fit_layout import fits_layout
from popfit.graphs.fit_tasks import failed_spectra, fit_spectra
from popfit.graphs.inputs import Inputs
from popfit.measures.residuals import with_residuals
from popfit.schema.fits import RESIDUALS
from popfit.schema.quantity import OK
from popfit.schema.retries import KILLS_ITS_WORKER
from popfit.stores.chunks import open_array
from popfit.stores.layout import Layout, blocks_of
from popfit.stores.store import Store
from popfit.support.numerics.arrays import Arrays

_SHARED_BLOCK = 7200  # spectra; each block builds the Gram matrices of every σ anew
_DUST_SLICES = 24  # about one for each σ, so that workers finish together
_LARGEST_BLOCK = 512
_SMALLEST_BLOCK = 128  # writing a block takes as long as ten fits
_BLOCK_SECONDS = 600.0  # of one core: the most that a block may lose when it is cut off
_TASK_SECONDS = 3.0
_SECONDS = {"dynbas4": 1.0, "starlight": 100.0}  # per spectrum, roughly; they only size the tasks
_TYPICAL_SECONDS = 0.02
_DRAW_SECONDS = 3e-4
_MOST_DRAWS = 100_000  # in a block, which one task holds
_GRID_SECONDS = 1.0
_FURTHER_SECONDS = 0.3
_FEW_SECONDS = 4.0


class FitGraph:
    def __init__(self, job: FitJob, inputs: Inputs, chunk: int | None = None) -> None:
        settings = job.settings
        self.job = replace(job, mocks_fingerprint=inputs.mocks_fingerprint)
        self.inputs = inputs
        on_grid = settings.scan == "grid" and any(method.follows_paper_scan for method in settings.fitters)
        self.mocks = inputs.mocks if on_grid and not settings.clip and not job.needs_each_spectrum else None
        alone = [method for method in settings.fitters if not (self.mocks and method.follows_paper_scan)]
        self.seconds = 0.002 + sum(_SECONDS.get(method.name, _TYPICAL_SECONDS) for method in alone) * (
            1 + job.draws
        )
        self.seconds += _GRID_SECONDS if on_grid and not self.mocks else 0
        if job.sampling:
            self.seconds += _DRAW_SECONDS * max(job.sampling.draws, 200 * (1 + len(job.sampling.further)))
        self.seconds += _FURTHER_SECONDS * (bool(job.posterior_method) + len(job.functions))
        rows, *others = inputs.sizes.values()
        self.per_row = math.prod(others)
        wanted = _SHARED_BLOCK if self.mocks else np.clip(inputs.length // 8, _SMALLEST_BLOCK, _LARGEST_BLOCK)
        wanted = min(wanted, max(_BLOCK_SECONDS / self.seconds, 1))
        wanted = min(wanted, _MOST_DRAWS / job.sampling.draws) if job.sampling else wanted
        self.layout: Layout = fits_layout(
            self.job, inputs, min(chunk or max(int(wanted) // self.per_row, 1), rows)
        )
        self.spread = 1  # the fewest slices into which a block's stages divide

    def is_quick_for(self, spectra: int) -> bool:
        """Whether they would be fitted before workers had started."""
        return spectra <= 1 or (not self.mocks and self.seconds * spectra < _FEW_SECONDS)

    def share_between(self, threads: int, blocks: int) -> None:
        self.spread = -(-2 * threads // max(blocks, 1)) if threads > 1 else 1

    def items(self, block: range) -> range:
        return range(block.start * self.per_row, block.stop * self.per_row)

    def arrays(self, items: range) -> Delayed:
        """Make the graph that gives the stored variables of these spectra."""
        size = max(min(int(_TASK_SECONDS / self.seconds), -(-len(items) // self.spread)), 1)
        positions = self.inputs.positions_of
        scans = [self._nested_scans(self.mocks, positions(items))] if self.mocks else []
        slices = [
            task(fit_spectra, self.job, self.inputs.loader(part), positions(part), self.mocks, after=scans)
            for part in (items[start : start + size] for start in range(0, len(items), size))
        ]
        return task(joined, after=slices)

    def _nested_scans(self, mocks: str, items: Sequence[int]) -> Delayed:
        job = self.job
        sigmas = self.job.settings.grid_sigmas
        # Each slice of the σ scan reads every spectrum, so those are few.
        split = np.array_split(sigmas, min(max(self.spread, 4), len(sigmas)))
        parts = [tuple(part.tolist()) for part in split]
        slices = max(self.spread, _DUST_SLICES)
        found = task(
            scan_tasks.lowest_sigma,
            after=[task(scan_tasks.scan_sigma, job, mocks, items, part) for part in parts],
        )
        dust = [
            task(scan_tasks.scan_dust, job, mocks, items, n, slices, after=[found]) for n in range(slices)
        ]
        return task(scan_tasks.lowest_dust, job, mocks, items, after=[found, *dust])

    def truth(self, items: range) -> Arrays:
        """Give each of these spectra the true values that its fits are compared with, if it is a mock."""
        known = {name: self.inputs.fixed.get(f"{name}_true") for name in RESIDUALS}
        return {
            name: xr.Variable(*held).set_dims(self.inputs.sizes).values.flat[items.start : items.stop]
            for name, held in known.items()
            if held
        }

    def written(self, store: Store, block: range, arrays: Delayed) -> Delayed:
        """End the graph of a block's arrays by storing them."""
        if truth := self.truth(self.items(block)):
            arrays = task(with_residuals, truth, after=[arrays])
        return task(store.write, block, after=[arrays])

    def block(self, store: Store, block: range) -> Delayed:
        return self.written(store, block, self.arrays(self.items(block)))

    @property
    def blocks(self) -> list[range]:
        return blocks_of(self.layout.sizes[self.layout.lead], self.layout.chunk)

    def isolated(self, runner: Runner, items: range) -> Arrays:
        """Fit spectra that kill their workers, with those to blame set aside."""

        def set_aside(index: int) -> Arrays:
            return failed_spectra(self.job, [self.inputs.name(index)], KILLS_ITS_WORKER)

        return joined(*runner.isolate(items, self.arrays, set_aside))


def fill_fits(runner: Runner, graph: FitGraph, store: Store, description: str = "fits") -> None:
    if pending := store.pending():
        runner.require_paths(*graph.job.paths, *graph.inputs.paths)
        graph.share_between(runner.threads, len(pending))
    runner.fill(
        store,
        description,
        partial(graph.block, store),
        lambda block: graph.written(store, block, task(joined, graph.isolated(runner, graph.items(block)))),
        graph.per_row,
    )
    finish_fits(store)


def finish_fits(store: Store) -> None:
    if not store.complete:
        status = open_array(store.url, "status")
        blocks = blocks_of(store.length, store.chunk)
        fitted = any((status[block.start : block.stop] == OK).any() for block in blocks)
        # A store of nothing but failures may be replaced by the corrected command.
        store.finish(nothing_fitted=not fitted)


def _as_dataset(layout: Layout, truth: Arrays, *parts: Arrays) -> xr.Dataset:
    return layout.dataset(with_residuals(truth, joined(*parts)))


class OneAtATime(Delayed):
    """Without a client, its tasks run in turn. Each sets BLAS's threads, which a process's threads share."""

    __dask_scheduler__ = staticmethod(get_sync)

    @classmethod
    def of(cls, graph: Delayed) -> "OneAtATime":
        return cls(graph.key, graph.dask)


def lazy_fits(graph: FitGraph) -> Delayed:
    """Join the graphs of all blocks into one, whose result is the Dataset."""
    graph.share_between(CPU_COUNT, len(graph.blocks))
    parts = [graph.arrays(graph.items(block)) for block in graph.blocks]
    return task(_as_dataset, graph.layout, graph.truth(range(graph.inputs.length)), after=parts)


def fits_in_memory(runner: Runner, graph: FitGraph) -> xr.Dataset:
    blocks = graph.blocks
    graph.share_between(runner.threads, len(blocks))
    runner.require_paths(*graph.job.paths, *graph.inputs.paths)
    parts: dict[range, Arrays] = {}
    with runner.bar("fits", graph.inputs.length) as advance:
        graphs = ((block, graph.arrays(graph.items(block))) for block in blocks)
        for block, arrays in runner.stream(graphs):
            parts[block] = arrays
            advance(len(block) * graph.per_row)
    for block in (block for block in blocks if parts[block] is KILLED):
        parts[block] = graph.isolated(runner, graph.items(block))
    truth = graph.truth(range(graph.inputs.length))
    return _as_dataset(graph.layout, truth, *(parts[block] for block in blocks))
