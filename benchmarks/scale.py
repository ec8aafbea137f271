"""Measures what a fit of a million spectra costs apart from the fitting, for docs/hpc.md.

python benchmarks/scale.py
"""

import pickle
import tempfile
import time
from pathlib import Path

import popfit
from harness import duration, hardware, print_table, sdss_entries, timed
from popfit.cluster.placement import Placement
from popfit.cluster.runner import Runner
from popfit.fitting.masks import OBSERVED
from popfit.graphs.fit_job import FitJob
from popfit.graphs.fit_store import written_fits
from popfit.graphs.fits import FitGraph
from popfit.graphs.inputs import file_inputs, read_inputs
from popfit.readers.catalogue import Entry
from popfit.readers.inputs import FileSummary
from popfit.readers.libraries import LibraryRef
from popfit.readers.options import Overrides
from popfit.stores.layout import blocks_of
from popfit.stores.store import Store

MILLION = 10**6
SAMPLE = 2048
WORKERS = 2


def million(job: FitJob) -> tuple[FitGraph, list]:
    entries = [Entry(f"/survey/spec-{index:07d}.fits") for index in range(MILLION)]
    graph = FitGraph(job, file_inputs(entries, [FileSummary({}, False, 0, "0")] * MILLION, Overrides()))
    store = Store("/survey/fits.zarr", "run", MILLION, graph.layout.chunk)
    return graph, [graph.block(store, block).dask for block in blocks_of(MILLION, graph.layout.chunk)]


def sample(job: FitJob, chunk: int, folder: Path) -> tuple[float, float]:
    """Per spectrum: a worker's seconds, and the CPU seconds of this process, which holds the scheduler."""
    entries = sdss_entries(SAMPLE)
    with Runner(Placement(WORKERS)) as runner:
        popfit.fit([entry.path for entry in entries[:32]], scheduler=runner.client)
        started = time.perf_counter()
        used = time.process_time()
        source = read_inputs(runner, entries, Overrides(), False)
        with written_fits(runner, str(folder / "fits.zarr"), FitGraph(job, source, chunk), False):
            wall = time.perf_counter() - started
            used = time.process_time() - used
        # What it uses while it waits does not grow with the work.
        idle = time.process_time()
        time.sleep(10)
        used -= (time.process_time() - idle) / 10 * wall
    return WORKERS * wall / SAMPLE, used / SAMPLE


def main() -> None:
    job = FitJob(LibraryRef.find(None), OBSERVED)
    building, (graph, blocks) = timed(million, job)
    with tempfile.TemporaryDirectory() as scratch:
        work, serial = sample(job, graph.layout.chunk, Path(scratch))
    rows = [
        (f"building all {len(blocks):,} blocks, of {sum(map(len, blocks)):,} tasks", duration(building)),
        ("the largest submission", f"{max(len(pickle.dumps(block)) for block in blocks) / 1e3:.0f} kB"),
        ("a worker, per spectrum", duration(work)),
        ("the scheduler and client, per spectrum", duration(serial)),
    ]
    rows += [
        (f"estimate for {cores:,} cores", f"{MILLION * (work / cores + serial) / 60:.0f} min")
        for cores in (100, 1000)
    ]
    print(hardware())
    print_table(("A million spectra", ""), rows)


if __name__ == "__main__":
    main()
