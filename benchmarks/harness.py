"""What the benchmarks share: timing, test galaxies, and the report of a ratio."""

import math
import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from itertools import cycle, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
from threadpoolctl import threadpool_info

from popfit.graphs.atlas import make_galaxies
from popfit.graphs.fit_job import FitJob
from popfit.readers.catalogue import Entry
from popfit.readers.finding import expand_inputs
from popfit.readers.libraries import LibraryRef
from popfit.stages.fit import fit_job
from popfit.stages.options.commands import COMMANDS
from popfit.stages.options.fitting import SurveyOptions
from popfit.support.numerics.arrays import Floats
from popfit.support.options.declare import gather
from popfit.synthesis.sample import nearest_unused, target_colours
from popfit.synthesis.settings import AtlasSettings
from real_data import CATALOGUE


class Ratio(NamedTuple):
    work: str
    ours: str
    against: str
    ratio: float | None
    target: str
    met: bool
    note: str = ""


class Run(NamedTuple):
    seconds: float
    memory: float  # GB, the most that any of its processes held
    messages: str
    cpu_seconds: float  # of all its processes
    pace: float = 0.0  # seconds that a fixed small job took meanwhile, which tells how the machine drifted
    killed: int = 0  # workers
    rows: int = 0  # that a survey fitted, each with its posterior if it samples any


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    started = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - started, result


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1e3 * seconds:.3g} ms"


def within(work: str, seconds: float, allowed: float, note: str = "") -> Ratio:
    return Ratio(work, duration(seconds), "", None, f"≤ {duration(allowed)}", seconds <= allowed, note)


def print_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    lines = (f"| {' | '.join(row)} |" for row in (headings, ["---"] * len(headings), *rows))
    print("", *lines, sep="\n", flush=True)


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    model = next(
        (line.partition(":")[2].strip() for line in lines if "model name" in line), platform.machine()
    )
    blas = {
        f"{pool['internal_api']} ({pool.get('architecture')})"
        for pool in threadpool_info()
        if pool["user_api"] == "blas"
    }
    return (
        f"{model}; Python {platform.python_version()}; NumPy {np.__version__} with {', '.join(sorted(blas))}"
    )


@cache
def galaxies(count: int) -> tuple[Floats, Floats]:
    """Wavelengths, and noiseless spectra with the colours of the paper's sample."""
    settings = AtlasSettings()
    atlas = make_galaxies(LibraryRef.find(None), settings, range(5000))
    u, g, r = atlas["magnitude"][:, :3].T
    chosen = nearest_unused(np.column_stack([u - g, g - r]), target_colours(count, 0))
    return settings.wavelength, atlas["flux"][chosen].astype(float)


def sdss_entries(count: int) -> list[Entry]:
    """Real SDSS files, from all parts of their list. Past its end they come again."""
    entries = expand_inputs([str(CATALOGUE)], [])
    return list(islice(cycle(entries[:: max(len(entries) // count, 1)]), count))


def survey_job() -> FitJob:
    return fit_job(
        gather(SurveyOptions, COMMANDS["survey"].defaults | {"inputs": CATALOGUE, "folder": "unused"}), {}
    )


def command(*arguments: object, kill_after: float = math.inf, **environment: str) -> Run:
    """Runs popfit as a user does."""
    return python("-m", "popfit", *arguments, kill_after=kill_after, **environment)


def _children_cpu() -> float:
    return os.times().children_user + os.times().children_system


def _pace() -> float:
    rows = np.random.default_rng(0).random((40, 40))
    started = time.thread_time()
    for _ in range(100):
        np.sort(rows @ rows).mean(axis=0)
    return time.thread_time() - started


def python(*arguments: object, kill_after: float = math.inf, **environment: str) -> Run:
    """After so many seconds, the child that has worked most is killed."""
    line = [sys.executable, *map(str, arguments)]
    peak, killed, paces = 0, 0, []
    started = time.perf_counter()
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "env": os.environ | environment}
    before = _children_cpu()
    process = psutil.Popen(line, text=True, **options)
    while True:
        paces.append(_pace())
        with suppress(subprocess.TimeoutExpired):
            messages = process.communicate(timeout=1)[1]
            if process.returncode:
                raise RuntimeError(f"{' '.join(line)} failed: {messages}")
            seconds = time.perf_counter() - started
            return Run(seconds, peak / 1e9, messages, _children_cpu() - before, float(np.mean(paces)), killed)
        with suppress(psutil.Error):
            children = process.children(recursive=True)
            peak = max(peak, *(one.memory_info().rss for one in (process, *children)))
            if children and not killed and time.perf_counter() - started > kill_after:
                max(children, key=lambda child: child.cpu_times().user).kill()
                killed += 1
