"""Real SDSS files through the command line: one, a few hundred, and many thousands."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import popfit
from harness import Ratio, Run, command, duration, python, sdss_entries, within
from real_data import CATALOGUE

IMPORTS = "import astropy.io.fits, numba, scipy.linalg, xarray, zarr"
RAW = "--calibration", "none"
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


def compile_time(scratch: Path) -> Iterator[Ratio]:
    options = "--calibration-size", 200, "--no-report", "--workers", 2
    first, second = (
        command("survey", listing(scratch, 32), scratch / name, *options, NUMBA_CACHE_DIR=str(scratch))
        for name in ("first", "second")
    )
    told = [run.messages.count("Compiling") for run in (first, second)]
    note = f"the first run less the second, on two workers, with {told[0]} and {told[1]} messages"
    row = within("Compiling, for `survey`", first.seconds - second.seconds, 30, note)
    yield row._replace(met=row.met and told == [1, 0])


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


def _survey_and_plain(scratch: Path) -> tuple[float, float]:
    runs = [(surveyed(scratch, count, *RAW), plain(scratch, count)) for count in (FEW, FEW + 2048)]
    ours, theirs = (core_seconds_each(many, FEW + 2048, few) for few, many in zip(*runs, strict=True))
    return ours, theirs


def with_files(scratch: Path) -> Iterator[Ratio]:
    surveyed(scratch, 32, *RAW)
    ours, theirs = _median_round([_survey_and_plain(scratch) for _ in range(3)])
    yield Ratio(
        "`survey`, with reading and writing",
        duration(ours),
        f"`fit --methods tgaspex` {duration(theirs)}",
        ours / theirs,
        "≤ 1.5",
        ours <= 1.5 * theirs,
        "core time per file, without error bars; the median of 3 pairs",
    )


def calibration(scratch: Path) -> Iterator[Ratio]:
    line = "survey", CATALOGUE, scratch / "sdss", "--no-report", "--workers", 2
    command(*line, *RAW)
    seconds = command(*line).seconds
    held = popfit.open(scratch / "sdss" / "calibration.zarr")["coverage"]
    shares = [100 * one.values for one in held.sel(group="all").transpose("interval", ...)]
    note = "68% and 95% intervals hold " + " and ".join(f"{a.min():.0f}–{a.max():.0f}%" for a in shares)
    yield within("`survey`'s calibration, on two workers", seconds, 120, note)


def growth(scratch: Path) -> Iterator[Ratio]:
    command("survey", listing(scratch, 32), scratch / "small", "--calibration-size", 200, "--no-report")
    given = "--calibration", scratch / "small" / "calibration.zarr"
    few, small, large = (surveyed(scratch, count, *given) for count in (FEW, 2000, 20_000))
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


PARTS = one_file, compile_time, with_files, calibration, growth
