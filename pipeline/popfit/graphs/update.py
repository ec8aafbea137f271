"""The graph of an update: each block copies the rows that still hold, and fits the others."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from dask.delayed import Delayed

from popfit.analysis.rows import joined
from popfit.cluster.runner import Runner
from popfit.cluster.tasks import task
from popfit.graphs.fit_job import FitJob
from popfit.graphs.fit_layout import fits_layout
from popfit.graphs.fit_tasks import failed_spectra
from popfit.graphs.fits import FitGraph, finish_fits
from popfit.graphs.inputs import digest_of
from popfit.graphs.previous_run import PreviousRun, UpdatePlan, make_plan
from popfit.stores.chunks import open_array
from popfit.stores.creation import check_disk, create, handle
from popfit.stores.layout import Layout
from popfit.stores.records import ORIGIN_VARIABLES
from popfit.stores.root import COMPLETE, annotate, lineage, read_attrs
from popfit.stores.staging import check_swappable, next_stage, remove_stages, stages_of, swap_in
from popfit.stores.store import Store
from popfit.support.numerics.arrays import Arrays, Indices
from popfit.version import __version__

log = logging.getLogger("popfit")

_FEW_BLOCKS = 8


def _copy(url: str, positions: Indices, arrays: Arrays, rows: Indices) -> None:
    """What an older release lacks stays unknown."""
    held = read_attrs(url)["variables"]
    shape = open_array(url, "name").shape
    leads, *inner = np.unravel_index(positions, shape)
    wanted, lead = np.unique(leads, return_inverse=True)
    is_run = wanted[-1] - wanted[0] + 1 == wanted.size
    for name in (name for name in arrays if name in held):
        array = open_array(url, name)
        if array.shape[: len(shape)] == shape:  # and not an axis of a cube, such as ra
            values = (array[wanted[0] : wanted[-1] + 1] if is_run else array.oindex[wanted])[lead, *inner]
            shared: Any = tuple(map(slice, np.minimum(values.shape[1:], arrays[name].shape[1:])))  # of pixels
            arrays[name][(rows, *shared)] = values[:, *shared]


def _merged(job: FitJob, urls: Sequence[str], donor: Indices, position: Indices, *fitted: Arrays) -> Arrays:
    arrays = failed_spectra(job, [""] * donor.size, "copied")
    for name, values in (joined(*fitted) if fitted else {}).items():
        arrays[name][donor < 0] = values
    for number in np.unique(donor[donor >= 0]):
        rows = np.flatnonzero(donor == number)
        _copy(urls[number], position[rows], arrays, rows)
    return arrays


def _block(
    graph: FitGraph, plan: UpdatePlan, urls: Sequence[str], store: Store, runner: Runner | None, block: range
) -> Delayed:
    """With ``runner``, the spectra that kill their workers are first set aside."""
    items = graph.items(block)
    donor, position = (column[items.start : items.stop] for column in (plan.donor, plan.position))
    edges = items.start + np.flatnonzero(np.diff(np.r_[False, donor < 0, False]))
    runs = [range(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]
    if runner:
        merged = task(
            _merged, graph.job, urls, donor, position, *(graph.isolated(runner, run) for run in runs)
        )
    else:
        merged = task(_merged, graph.job, urls, donor, position, after=[graph.arrays(run) for run in runs])
    return graph.written(store, block, merged)


def _layout(graph: FitGraph, plan: UpdatePlan, donors: Sequence[PreviousRun]) -> Layout:
    inputs = graph.inputs
    store = donors[0].attrs
    if plan.gone:
        pixels = max(graph.job.saved_pixels, *(previous.pixels for previous in donors))
        graph.job = replace(graph.job, saved_pixels=pixels)
        fixed = {"spectrum": (("spectrum",), np.arange(plan.donor.size))}
        for name, appended in zip(ORIGIN_VARIABLES, zip(*plan.gone, strict=True), strict=True):
            if name in inputs.fixed or any(appended):
                own = inputs.fixed[name][1] if name in inputs.fixed else np.full(inputs.length, "", object)
                fixed[name] = (("spectrum",), np.concatenate([own, np.array(appended, own.dtype)]))
        if "disperser" in inputs.fixed:
            fixed["disperser"] = (
                ("spectrum",),
                np.r_[inputs.fixed["disperser"][1], np.full(len(plan.gone), "", object)],
            )
        inputs = replace(inputs, sizes={"spectrum": plan.donor.size}, fixed=inputs.fixed | fixed)
    layout = fits_layout(graph.job, inputs, graph.layout.chunk)
    versions = {store["popfit_version"], *store.get("rows_by", ())} - {__version__}
    layout.notes |= {
        "updates": store["run_id"],
        "first_fingerprint": lineage(store),
        "estimated_bytes": layout.estimated_bytes(),
        "n_appended": len(plan.gone),
        "n_gone": len(plan.gone) + inputs.notes.get("n_gone", 0),
        "appended": digest_of(map(repr, plan.gone)),
        "rows_by": sorted(versions) if (plan.donor >= 0).any() else [],
    }
    return layout


def _is_current(store: PreviousRun, layout: Layout, plan: UpdatePlan) -> bool:
    is_whole = store.attrs["state"] == COMPLETE and not store.damage
    is_in_place = (plan.donor == 0).all() and np.array_equal(plan.position, np.arange(np.prod(store.shape)))
    return is_whole and bool(is_in_place) and store.attrs["inputs"] == layout.identity["inputs"]


def _stage(url: str, stages: Sequence[PreviousRun], layout: Layout) -> str:
    """The last stage if it has the same rows, or else a new one."""
    same = {
        "fingerprint": layout.fingerprint,
        "appended": layout.notes["appended"],
        "popfit_version": __version__,
    }
    if stages and same.items() <= stages[-1].attrs.items() and not stages[-1].damage:
        return stages[-1].url
    if not stages:
        remove_stages(url)
    check_swappable(url)
    check_disk(url, layout.estimated_bytes())
    create(stage := next_stage(url), layout)
    return stage


def update_fits(runner: Runner, store: PreviousRun, graph: FitGraph, retry_all: bool) -> None:
    """The caller holds the store, which stays as it is until the update is whole."""
    url = store.url
    stages = [found for found in map(PreviousRun.at, stages_of(store.url)) if found]
    donors = [store, *stages]
    plan = make_plan(donors, graph.inputs, list(graph.layout.blocked), retry_all, not graph.job.draws)
    layout = _layout(graph, plan, donors)
    to_fit = int((plan.donor < 0).sum())
    if not to_fit and not plan.lost and _is_current(store, layout, plan):
        log.info("%s is up to date", url)
        remove_stages(url)
        annotate(url, n_gone=layout.notes["n_gone"])
        return
    log.info("Updating: %s spectra to fit, %s kept", f"{to_fit:,}", f"{plan.donor.size - to_fit:,}")
    if plan.lost:
        log.warning("%s spectra are lost: their results are damaged, and their files gone", f"{plan.lost:,}")
    if versions := layout.notes["rows_by"]:
        log.warning(
            "%s: keeps rows from popfit %s; the changelog lists what has been corrected since",
            url,
            ", ".join(versions),
        )
    stage = handle(_stage(url, stages, layout), layout)
    runner.require_paths(url, *graph.job.paths, *graph.inputs.paths)
    runner.prefer_in_process(graph.is_quick_for(to_fit) and len(stage.pending()) <= _FEW_BLOCKS)
    graph.share_between(runner.threads, -(-to_fit // (stage.chunk * graph.per_row)))
    block = partial(_block, graph, plan, [previous.url for previous in donors], stage)
    runner.fill(stage, "update", partial(block, None), partial(block, runner), graph.per_row)
    finish_fits(stage)
    swap_in(url, stage.url)
