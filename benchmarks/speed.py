"""Measures every row of docs/performance.md in one run, and prints them as Markdown.

    python benchmarks/speed.py [PART...]

Run nothing else meanwhile. Everything is on one thread, except where a row speaks of workers.
"""

import sys
import tempfile
from pathlib import Path

from threadpoolctl import threadpool_limits

import moments
import protocol
import real_job
import survey
import workflow
from harness import Ratio, hardware

PARTS = {
    part.__name__: part
    for part in (
        survey.fitters,
        survey.other_data,
        moments.moments,
        *real_job.PARTS,
        protocol.mocks_on_grid,
        *workflow.PARTS,
    )
}


def show(row: Ratio) -> None:
    ratio = "" if row.ratio is None else f"{row.ratio:.3g}"
    target = row.target + ("" if row.met else ", **missed**")
    print(f"| {row.work} | {row.ours} | {row.against} | {ratio} | {target} | {row.note} |", flush=True)


def main(names: list[str]) -> None:
    if unknown := set(names) - set(PARTS):
        sys.exit(f"unknown part {unknown.pop()}; choose from {', '.join(PARTS)}")
    print(hardware(), "\n\n| Work | popfit | Against | Ratio | Target | Notes |\n|---|---|---|---|---|---|")
    for name in names:
        with threadpool_limits(1), tempfile.TemporaryDirectory() as scratch:
            for row in PARTS[name](Path(scratch)):
                show(row)


if __name__ == "__main__":
    main(sys.argv[1:] or list(PARTS))
