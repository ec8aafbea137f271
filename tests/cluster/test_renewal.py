"""Batch jobs are replaced as their workers retire. The queue is two shell scripts, on loopback."""

import asyncio
import os
import time
from contextlib import ExitStack
from types import SimpleNamespace

import dask
import pytest

from popfit.cluster.cluster_file import read_cluster_file
from popfit.cluster.connect import _queue_cluster
from popfit.cluster.renewal import renew_jobs

pytestmark = pytest.mark.slow

SUBMIT = """
echo >>attempts
[ "$(wc -l <attempts)" -eq "$REFUSED" ] && exit 1
copy=$(mktemp job.XXXXXX)
cp "$1" "$copy"
setsid bash "$copy" >/dev/null 2>&1 &
echo $! | tee -a jobs
"""
QUEUE = {"sbatch": SUBMIT, "scancel": 'kill -- "-$1"'}
CLUSTER = """
kind = "slurm"
[jobqueue]
cores = {cores}
memory = "4GB"
walltime = "00:00:04"
"""


@pytest.mark.parametrize(("cores", "refused"), [(1, 2), (2, 0)])
def test_a_job_whose_workers_have_retired_is_replaced(cores, refused, tmp_path, monkeypatch):
    for name, text in QUEUE.items():
        (tmp_path / name).write_text(f"#!/usr/bin/env bash\n{text}\n")
        (tmp_path / name).chmod(0o755)
    (tmp_path / "c.toml").write_text(CLUSTER.format(cores=cores))
    monkeypatch.setenv("REFUSED", str(refused))  # the attempt that the queue turns down
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "500ms"}), ExitStack() as stack:
        cluster, seen = _queue_cluster(read_cluster_file(tmp_path / "c.toml"), stack), set()
        deadline = time.monotonic() + 180
        while len(seen) < 2 * cores and time.monotonic() < deadline:
            seen |= set(cluster.scheduler.workers)
            time.sleep(0.1)
        assert len(seen) == 2 * cores
        assert len((tmp_path / "jobs").read_text().split()) == 2


class QueueThatFailsToCancel:
    def __init__(self):
        self.scheduler = SimpleNamespace(workers={"address": SimpleNamespace(name="job")})
        self.worker_spec, self.workers, self.asked = {"job": {}}, {}, asyncio.Queue()

    async def scale_down(self, gone):
        if gone:
            raise OSError("scancel timed out")

    def scale(self, jobs):
        self.asked.put_nowait(jobs)

    def __await__(self):
        return iter(())


def test_new_jobs_are_asked_for_even_if_cancelling_the_old_ones_fails():
    async def asked():
        queue = QueueThatFailsToCancel()
        renewal = asyncio.create_task(renew_jobs(queue, 3))
        await asyncio.sleep(0)  # it begins its first wait, which ends before the next one here
        await asyncio.sleep(0.1)
        queue.scheduler.workers.clear()
        try:
            return await asyncio.wait_for(queue.asked.get(), 60)
        finally:
            renewal.cancel()

    with dask.config.set({"distributed.deploy.lost-worker-timeout": "20ms"}):
        assert asyncio.run(asked()) == 3
