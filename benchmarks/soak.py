"""Runs a survey while its workers are killed and stopped and its tasks fail, and compares it with a calm one.

python benchmarks/soak.py [FILES [SEED]]

The seed fixes the order and spacing of the faults. What each one hits depends on timing.
"""

import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil

from harness import command, duration, hardware, print_table, sdss_entries

FAULTS = (signal.SIGKILL, signal.SIGKILL, signal.SIGSTOP)
PAUSE_SECONDS = (10, 30)
LIMIT_SECONDS = 3600
# Dask runs this in each worker. A task fails after its work, so its writes are repeated too.
FAILING_TASKS = """
import errno, os, random
from popfit.cluster import tasks

rng = random.Random(f"{seed} {{os.path.getsize({log!r})}}")

def deep(frames):
    if not frames:
        raise ValueError("deep")
    deep(frames - 1)

def cycle():
    first, second = ValueError("cycle"), KeyError("cycle")
    first.__cause__, second.__cause__ = second, first
    raise first

def stale():
    raise OSError(errno.ESTALE, "stale")

FAILURES = dict(deep=lambda: deep(480), recursion=lambda: deep(-1), cycle=cycle, stale=stale)

def sometimes_failing(attempt, with_retries=tasks.with_retries):
    def run():
        result = attempt()
        if rng.random() < 0.04:
            name = rng.choice(list(FAILURES))
            with open({log!r}, "a") as log:
                print(name, file=log)
            FAILURES[name]()
        return result

    return with_retries(run)

tasks.with_retries = sometimes_failing
"""


def write_catalogue(folder: Path, files: int) -> Path:
    rows = ["path"]
    for number, entry in enumerate(sdss_entries(files)):
        (link := folder / f"spec-{number:06d}.fits").symlink_to(entry.path)
        rows.append(link.name)
    (catalogue := folder / "files.csv").write_text("\n".join(rows))
    return catalogue


def running_workers(survey: psutil.Process) -> list[psutil.Process]:
    return [
        child
        for child in survey.children()
        if "spawn_main" in " ".join(child.cmdline()) and child.status() != psutil.STATUS_STOPPED
    ]


def disturbed_survey(arguments: list[object], folder: Path, seed: int) -> Counter[str]:
    """Return how many faults of each kind the survey met."""
    (log := folder / "failures.txt").touch()
    (preload := folder / "failing_tasks.py").write_text(FAILING_TASKS.format(seed=seed, log=str(log)))
    environment = os.environ | {"DASK_DISTRIBUTED__WORKER__PRELOAD": repr([str(preload)])}
    line = [sys.executable, "-m", "popfit", *map(str, arguments)]
    survey = psutil.Popen(line, env=environment, stdout=subprocess.DEVNULL)
    rng = random.Random(seed)
    faults: Counter[str] = Counter()
    deadline = time.monotonic() + LIMIT_SECONDS
    while time.monotonic() < deadline:
        with suppress(psutil.TimeoutExpired):
            if survey.wait(rng.uniform(*PAUSE_SECONDS)):
                sys.exit("the disturbed survey failed")
            return faults + Counter(f"task: {name}" for name in log.read_text().split())
        fault = rng.choice(FAULTS)
        choice = rng.random()
        with suppress(psutil.Error):
            if workers := running_workers(survey):
                workers[int(choice * len(workers))].send_signal(fault)
                faults[f"worker: {fault.name}"] += 1
    for process in (*survey.children(recursive=True), survey):
        process.kill()
    sys.exit(f"the disturbed survey did not end within {LIMIT_SECONDS} s")


def main(files: int = 2000, seed: int = 0) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        catalogue = write_catalogue(folder, files)
        options = ["--workers", 2, "--no-progress"]
        calm = command("survey", catalogue, folder / "calm", *options)
        started = time.perf_counter()
        faults = disturbed_survey(["survey", catalogue, folder / "disturbed", *options], folder, seed)
        seconds = time.perf_counter() - started
        tables = [(folder / run / "catalogue.fits").read_bytes() for run in ("calm", "disturbed")]
    print(hardware())
    print_table(("fault", "times"), [(name, str(count)) for name, count in sorted(faults.items())])
    print(f"{files:,} files: {duration(calm.seconds)} calm, {duration(seconds)} disturbed")
    if tables[0] != tables[1]:
        sys.exit("the tables differ")
    print("The tables are the same, byte for byte.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
