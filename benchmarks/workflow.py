"""The paper's experiment: the atlas against its bare cost, and the study on one worker and on two."""

import shutil
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import zarr

import popfit
from harness import Ratio, Run, command, duration, timed, within
from popfit.cluster.placement import Placement
from popfit.cluster.runner import Runner
from popfit.graphs.atlas import write_atlas
from popfit.models.library import PAPER_MAX_AGE_YR
from popfit.models.photometry import PHOTOMETRY_RANGE
from popfit.readers.libraries import LibraryRef
from popfit.synthesis.galaxies import TILE
from popfit.synthesis.settings import AtlasSettings

ATLAS_SIZE = 100_000


def bare_atlas(path: Path, stored_bytes: int) -> float:
    """A float32 product per tile, of two metallicities' SSPs, and an uncompressed write of as many bytes."""
    library = LibraryRef.find(None).load()
    ssps = library.flux[3:5, library.ages <= PAPER_MAX_AGE_YR, library.span(*PHOTOMETRY_RANGE)]
    ssps = np.ascontiguousarray(ssps.reshape(-1, ssps.shape[-1]))
    weights = np.random.default_rng(0).random((TILE, len(ssps)), np.float32)
    width = stored_bytes // (4 * ATLAS_SIZE)
    started = time.perf_counter()
    array = zarr.create_array(
        path, shape=(ATLAS_SIZE, width), chunks=(TILE, width), dtype="f4", compressors=None
    )
    for start in range(0, ATLAS_SIZE, TILE):
        array[start : start + TILE] = (weights @ ssps)[:, :width]
    return time.perf_counter() - started


def atlas(scratch: Path) -> Iterator[Ratio]:
    popfit.atlas(scratch / "warm.zarr", size=10)
    with Runner(Placement()) as runner:
        runner.prefer_in_process(True)
        url = str(scratch / "atlas.zarr")
        ours, _ = timed(
            write_atlas, runner, url, LibraryRef.find(None), AtlasSettings(), ATLAS_SIZE, None, False
        )
    stored = sum(file.stat().st_size for file in Path(url).rglob("*"))
    shutil.rmtree(url)
    bare = bare_atlas(scratch / "bare.zarr", stored)
    shutil.rmtree(scratch / "bare.zarr")
    against = f"products and write {duration(bare)}"
    yield Ratio(
        "The atlas of 100,000",
        duration(ours),
        against,
        ours / bare,
        "≤ 3",
        ours <= 3 * bare,
        f"{stored / 1e9:.1f} GB",
    )


def quick(scratch: Path) -> Iterator[Ratio]:
    few = "--atlas-size", 10, "--galaxies", 1, "--realisations", 1, "--no-report"
    command("study", scratch / "compiled", *few)
    times = [command("study", scratch / f"quick{n}", "--quick", "--workers", 2).seconds for n in range(3)]
    yield within("`popfit study --quick`, on two workers", float(np.median(times)), 40, "median of 3")


def _whole_study(folder: Path, workers: int) -> Run:
    run = command("study", folder, "--workers", workers)
    shutil.rmtree(folder)
    return run


def study(scratch: Path) -> Iterator[Ratio]:
    two = _whole_study(scratch / "two", 2)
    yield within(
        "`popfit study`, on two workers", two.seconds, 180, f"at most {two.memory:.2f} GB in a process"
    )
    one = _whole_study(scratch / "one", 1)
    ratio = one.seconds / two.seconds
    note = (
        f"{two.cpu_seconds / two.seconds:.2f} cores busy against {one.cpu_seconds / one.seconds:.2f}; "
        f"{two.cpu_seconds:.0f} s of CPU against {one.cpu_seconds:.0f}"
    )
    against = f"one worker {duration(one.seconds)}"
    yield Ratio("The same", duration(two.seconds), against, ratio, "≥ 1.85", ratio >= 1.85, note)


PARTS = atlas, quick, study
