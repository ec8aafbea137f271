"""Real files through the command line: one, a few hundred, and many thousands.

The yardstick is release 0.3.0's plain fit, so that it stays the same from release to release.
"""

import csv
import math
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from itertools import cycle, islice
from pathlib import Path

import numpy as np
from astropy.io import fits

from harness import Ratio, Run, command, duration, python, sdss_entries, within
from outside_mocks import rows_of
from real_data import CATALOGUE, DATA

IMPORTS = "import astropy.io.fits, numba, scipy.linalg, xarray, zarr"
YARDSTICK = "b901c27"
RAW = ("--no-posterior",)
FEW = 64  # rows in the run that stands for the cost of starting
Lister = Callable[[Path, int], Path]


def _against_imports(work: str, seconds: float, target: float) -> Ratio:
    imports = float(np.median([python("-c", IMPORTS).seconds for _ in range(3)]))
    ratio = seconds / imports
    return Ratio(
        work, duration(seconds), f"imports {duration(imports)}", ratio, f"≤ {target}", ratio <= target
    )


def first_answer(scratch: Path) -> Iterator[Ratio]:
    run = partial(command, NUMBA_CACHE_DIR=str(scratch / "cache"))
    prism = rows_of(DATA / "distant" / "catalogue.csv")[1]
    line = DATA / "distant" / prism["path"], scratch / "prism", "--redshift", prism["redshift"]
    yield _against_imports(
        "One prism spectrum to its report, first ever",
        run("survey", *line, "--disperser", "prism").seconds,
        30,
    )
    *_, last = (run("survey", entry.path, scratch / str(n)) for n, entry in enumerate(sdss_entries(2)))
    yield _against_imports("An SDSS spectrum to its report, after another", last.seconds, 6)
    line = "fit", sdss_entries(1)[0].path, "-o", scratch / "one.zarr", "--table", scratch / "one.csv"
    seconds = [run(*line, "--overwrite").seconds for _ in range(4)]
    yield _against_imports("`fit` of one spectrum", float(np.median(seconds[1:])), 1.6)


def listing(scratch: Path, count: int) -> Path:
    rows = [f"{entry.path},galaxy{n},0.03\n" for n, entry in enumerate(sdss_entries(count))]
    (path := scratch / "listed.csv").write_text("path,name,ebv\n" + "".join(rows))
    return path


def band_listing(scratch: Path, count: int) -> Path:
    """List the eleven bands of the local mocks. Each row has its own redshift, so none shares a table."""
    rows = islice(cycle(rows_of(DATA / "outside-mocks" / "local" / "catalogue.csv")), count)
    rows = [
        {name: cell for name, cell in row.items() if name != "path"}
        | {"redshift": float(row["redshift"]) + 1e-4 * n / count}
        for n, row in enumerate(rows)
    ]
    with (path := scratch / "bands.csv").open("w", newline="") as stream:
        writer = csv.DictWriter(stream, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    return path


def surveyed(
    scratch: Path,
    count: int,
    *options: object,
    lister: Lister = listing,
    workers: int = 2,
    kill_after: float = math.inf,
) -> Run:
    line = "survey", lister(scratch, count), scratch / "out", "--no-report", "--workers", workers, *options
    run = command(*line, kill_after=kill_after)
    table = fits.getdata(scratch / "out" / "catalogue.fits")
    is_done = table["status"] == "ok"
    if "effective_draws" in table.names:  # a star or a quasar has no draws
        is_done &= np.isfinite(table["effective_draws"]) | np.isin(table["object_class"], ("star", "quasar"))
    shutil.rmtree(scratch / "out")
    if is_done.sum() != count and not run.killed:  # failing is quicker than fitting
        raise RuntimeError(f"only {is_done.sum()} of {count} rows were fitted")
    return run._replace(rows=int(is_done.sum()))


def plain(scratch: Path, count: int, method: str = "tgaspex", **environment: str) -> Run:
    outputs = "-o", scratch / "plain.zarr", "--table", scratch / "plain.fits", "--overwrite"
    return command(
        "fit", listing(scratch, count), *outputs, "--methods", method, "--workers", 2, **environment
    )


def core_seconds_each(run: Callable[[int], Run], extra: int) -> float:
    run(2)  # this fills the caches
    few, many = run(FEW), run(FEW + extra)
    return (many.cpu_seconds - few.cpu_seconds) / extra


def each_galaxy(scratch: Path) -> Iterator[Ratio]:
    release = f"git+{Path(__file__).resolve().parents[1].as_uri()}@{YARDSTICK}"
    install = "pip", "install", "--quiet", "--no-deps", "--target", scratch / "release", release
    subprocess.run([sys.executable, "-m", *install], check=True)
    released = partial(plain, scratch, PYTHONPATH=str(scratch / "release"))
    survey, bands = partial(surveyed, scratch), partial(surveyed, scratch, lister=band_listing)
    works: dict[str, tuple[Callable[[int], Run], int, float]] = {
        "`fit --methods tgaspex`": (partial(plain, scratch), 952, 0.8),
        "`fit --methods dynbas3`": (lambda count: plain(scratch, count, "dynbas3"), 476, 2),
        "`survey --no-posterior`, with the lines and the check of the redshift": (
            lambda count: survey(count, *RAW),
            476,
            3.5,
        ),
        "The same with `--redshift find`": (lambda count: survey(count, *RAW, "--redshift", "find"), 476, 7),
        "`survey`, with the posterior": (survey, 476, 8),
        "Eleven bands at a known redshift": (bands, 960, 1),
        "Eleven bands with no redshift": (lambda count: bands(count, "--redshift", "find"), 320, 3),
    }
    yardsticks = [core_seconds_each(released, 952)]
    found = {work: core_seconds_each(run, extra) for work, (run, extra, _) in works.items()}
    yardstick = float(np.mean([*yardsticks, core_seconds_each(released, 952)]))
    for work, (_, _, target) in works.items():
        ratio = found[work] / yardstick
        against = f"0.3.0's `tgaspex` {duration(yardstick)}"
        note = f"{found[work] / 3.6e-3:.1f} core-hours for a million"
        yield Ratio(work, duration(found[work]), against, ratio, f"≤ {target}", ratio <= target, note)


def report_share(scratch: Path) -> Iterator[Ratio]:
    command("survey", listing(scratch, 2), scratch / "warm")  # this fills the caches
    survey = command("survey", listing(scratch, 200), scratch / "out", "--no-report", "--workers", 2).seconds
    report = command("survey", scratch / "listed.csv", scratch / "both", "--workers", 2).seconds - survey
    share = report / (survey + report)
    size = sum(file.stat().st_size for file in (scratch / "both" / "report").rglob("*.*")) / 1e6
    against = f"the whole run {duration(survey + report)}"
    yield Ratio(
        "The report of 200 spectra",
        duration(report),
        against,
        share,
        "≤ 0.15",
        share <= 0.15,
        f"{size:.0f} MB",
    )


def calibration(scratch: Path) -> Iterator[Ratio]:
    line = "survey", CATALOGUE, scratch / "sdss", "--no-report", "--workers", 2
    command(*line, *RAW)
    yield within("A new calibration, on two workers", command(*line, "--calibration", "fresh").seconds, 120)


def _growth(scratch: Path, what: str, lister: Lister, size: int) -> Iterator[Ratio]:
    """A worker is killed half way through the long run. Both runs have the long one's blocks."""

    def run(count: int, kill_after: float = math.inf) -> Run:
        return surveyed(scratch, count, "--chunk-size", 500, lister=lister, kill_after=kill_after)

    run(2)  # this fills the caches
    few, small = run(FEW), run(size // 10)
    large = run(size, 5 * (small.seconds - few.seconds))
    before, after = (
        (one.cpu_seconds - few.cpu_seconds) / (count - FEW)
        for one, count in ((small, size // 10), (large, size))
    )
    slowing = large.pace / small.pace
    by_clock = (
        (large.seconds - few.seconds) / (small.seconds - few.seconds) * (size // 10 - FEW) / (size - FEW)
    )
    ratio = after / before / slowing
    note = (
        f"{large.seconds / 60:.0f} minutes; {large.rows:,} posteriors; workers killed: {large.killed}; "
        f"the ratio is {after / before:.2f} in processor time and {by_clock:.2f} by the clock, "
        f"before it allows for a fixed job's taking {slowing:.2f} times as long meanwhile"
    )
    is_met = max(ratio, by_clock / slowing) <= 1.15 and (large.rows, large.killed) == (size, 1)
    work, against = f"`survey` of {size:,} {what}", f"of a tenth as many {duration(before)}"
    yield Ratio(work, duration(after), against, ratio, "≤ 1.15", is_met, note)
    ratio = large.memory / small.memory
    yield Ratio(
        "Its largest process",
        f"{large.memory:.2f} GB",
        f"{small.memory:.2f} GB",
        ratio,
        "≤ 1.15",
        ratio <= 1.15,
    )


def many_spectra(scratch: Path) -> Iterator[Ratio]:
    return _growth(scratch, "spectra", listing, 20_000)


def many_bands(scratch: Path) -> Iterator[Ratio]:
    return _growth(scratch, "rows of bands", band_listing, 200_000)


def two_workers(scratch: Path) -> Iterator[Ratio]:
    """Leave out the time that a run takes to start and to end, which no number of workers shortens."""
    surveyed(scratch, 2)
    runs = [[surveyed(scratch, count, workers=workers) for count in (FEW, FEW + 952)] for workers in (2, 1)]
    two, one = (many.seconds - few.seconds for few, many in runs)
    note = f"{runs[1][1].seconds / runs[0][1].seconds:.2f} with the start and the end"
    against = f"one worker {duration(one)}"
    yield Ratio(
        "952 more spectra, on two workers", duration(two), against, one / two, "≥ 1.8", one >= 1.8 * two, note
    )


PARTS = first_answer, each_galaxy, report_share, calibration, two_workers, many_spectra, many_bands
