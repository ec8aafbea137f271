"""Real SDSS files through the command line: one, a few hundred, and many thousands."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from harness import Ratio, Run, command, duration, python, sdss_entries, within
from real_data import CATALOGUE

IMPORTS = "import astropy.io.fits, numba, scipy.linalg, xarray, zarr"
RAW = ("--no-posterior",)
FEW = 256  # files in the run that stands for the cost of starting


def _median_round(rounds: list[tuple[float, float]]) -> tuple[float, float]:
    """By its ratio. A shared machine drifts less within a pair than between pairs."""
    return sorted(rounds, key=lambda pair: pair[0] / pair[1])[len(rounds) // 2]


def one_file(scratch: Path) -> Iterator[Ratio]:
    line = "fit", sdss_entries(1)[0].path, "-o", scratch / "one.zarr", "--table", scratch / "one.csv"
    rounds = [(command(*line, "--overwrite").seconds, python("-c", IMPORTS).seconds) for _ in range(16)]
    ours, imports = _median_round(rounds[1:])
    yield Ratio(
        "One file, to a store and a table",
        duration(ours),
        f"imports {duration(imports)}",
        ours / imports,
        "≤ 1.8",
        ours <= 1.8 * imports,
        "`popfit fit`; the median of 15 pairs",
    )


def first_answer(scratch: Path) -> Iterator[Ratio]:
    caches = {"NUMBA_CACHE_DIR": str(scratch / "cache")}
    titles = {"`survey` of one SDSS file, all caches empty": 45, "The same for another file afterwards": 10}
    for (title, target), entry in zip(titles.items(), sdss_entries(2), strict=True):
        ours = command("survey", entry.path, scratch / str(target), **caches).seconds
        imports = float(np.median([python("-c", IMPORTS).seconds for _ in range(3)]))
        ratio = ours / imports
        note = "with error bars and report"
        yield Ratio(
            title, duration(ours), f"imports {duration(imports)}", ratio, f"≤ {target}", ratio <= target, note
        )


def listing(scratch: Path, count: int) -> Path:
    rows = [f"{entry.path},galaxy{n},0.03\n" for n, entry in enumerate(sdss_entries(count))]
    (path := scratch / "listed.csv").write_text("path,name,ebv\n" + "".join(rows))
    return path


def surveyed(scratch: Path, count: int, *options: object) -> Run:
    run = command("survey", listing(scratch, count), scratch / "out", "--no-report", "--workers", 2, *options)
    shutil.rmtree(scratch / "out")
    return run


def plain(scratch: Path, count: int) -> Run:
    outputs = "-o", scratch / "plain.zarr", "--table", scratch / "plain.fits", "--overwrite"
    return command("fit", listing(scratch, count), *outputs, "--methods", "tgaspex", "--workers", 2)


def core_seconds_each(run: Run, count: int, few: Run) -> float:
    return 2 * (run.seconds - few.seconds) / (count - FEW)


def _survey_and_plain(scratch: Path, extra: int, *options: object) -> tuple[float, float]:
    runs = [(surveyed(scratch, count, *options), plain(scratch, count)) for count in (FEW, FEW + extra)]
    ours, theirs = (core_seconds_each(many, FEW + extra, few) for few, many in zip(*runs, strict=True))
    return ours, theirs


def with_files(scratch: Path) -> Iterator[Ratio]:
    surveyed(scratch, 32)
    for title, options, extra, target in (
        ("without error bars", RAW, 1024, 3.5),
        ("with its posterior", (), 238, 12),
    ):
        ours, theirs = _median_round([_survey_and_plain(scratch, extra, *options) for _ in range(3)])
        yield Ratio(
            f"`survey` for each file, {title}",
            duration(ours),
            f"`fit --methods tgaspex` {duration(theirs)}",
            ours / theirs,
            f"≤ {target}",
            ours <= target * theirs,
            "core time, with reading and writing; the median of 3 pairs",
        )


def calibration(scratch: Path) -> Iterator[Ratio]:
    line = "survey", CATALOGUE, scratch / "sdss", "--no-report", "--workers", 2
    command(*line, *RAW)
    yield within("A new calibration, on two workers", command(*line, "--calibration", "fresh").seconds, 120)


def growth(scratch: Path) -> Iterator[Ratio]:
    few, small, large = (surveyed(scratch, count) for count in (FEW, 2000, 20_000))
    before = core_seconds_each(small, 2000, few)
    after = core_seconds_each(large, 20_000, few)
    yield Ratio(
        "`survey` with error bars, of 20,000 files",
        duration(after),
        f"of 2,000 {duration(before)}",
        after / before,
        "flat",
        after < 1.1 * before and large.memory < 1.1 * small.memory,
        f"{after / 3.6e-3:.1f} core-hours a million; {large.memory:.2f} GB against {small.memory:.2f}",
    )


PARTS = one_file, first_answer, with_files, calibration, growth
