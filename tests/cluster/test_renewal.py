"""Batch jobs retire in good order, and their successors are queued ahead."""

import asyncio
import logging
import os
import re
import time
from contextlib import ExitStack, suppress
from itertools import count
from threading import Event
from types import SimpleNamespace

import dask
import pytest
from distributed import Client, Scheduler, Worker

from popfit.cluster import renewal, retirement
from popfit.cluster.cluster_file import read_cluster_file
from popfit.cluster.connect import _queue_cluster

# The queue is two shell scripts, on loopback.
SUBMIT = """
echo >>attempts
[ "$(wc -l <attempts)" -eq "$REFUSED" ] && exit 1
[ -e jobs ] && [ "$(wc -l <jobs)" -ge 2 ] && { echo 999999999; exit; }  # it stays in the queue
copy=$(mktemp job.XXXXXX)
cp "$1" "$copy"
setsid bash -c 'bash "$0" >"$$.log" 2>&1; echo $? >"$$.exit"' "$copy" >/dev/null 2>&1 &
echo $! | tee -a jobs
"""
QUEUE = {"sbatch": SUBMIT, "scancel": 'sed 1d jobs | grep -qx "$1" && kill -- "-$1"'}  # the first ends itself
CLUSTER = """
kind = "slurm"
[jobqueue]
cores = {cores}
memory = "4GB"
walltime = "00:00:04"
"""


@pytest.mark.slow
@pytest.mark.parametrize(("cores", "refused"), [(1, 2), (2, 0)])
def test_a_job_retires_without_an_error_and_is_replaced(cores, refused, tmp_path, monkeypatch):
    for name, text in QUEUE.items():
        (tmp_path / name).write_text(f"#!/usr/bin/env bash\n{text}\n")
        (tmp_path / name).chmod(0o755)
    (tmp_path / "c.toml").write_text(CLUSTER.format(cores=cores))
    monkeypatch.setenv("REFUSED", str(refused))  # the attempt that the queue turns down
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "500ms"}), ExitStack() as stack:
        cluster, seen = _queue_cluster(read_cluster_file(tmp_path / "c.toml"), stack), set()
        first = (tmp_path / "jobs").read_text().strip()
        log, code = tmp_path / f"{first}.log", tmp_path / f"{first}.exit"
        deadline = time.monotonic() + 180
        while not (len(seen) == 2 * cores and code.exists()) and time.monotonic() < deadline:
            seen |= set(cluster.scheduler.workers)
            time.sleep(0.1)
        assert len(seen) == 2 * cores
    assert code.read_text() == "0\n"
    assert log.read_text().count("Retiring before the job's walltime") == cores
    assert re.findall(".*(?:ERROR|Traceback).*", log.read_text()) == []


BEGUN, RELEASED = Event(), Event()


def held_task():
    BEGUN.set()
    return RELEASED.wait(60)


@pytest.mark.parametrize("has_time", [True, False])
def test_a_retiring_worker_finishes_its_task_if_there_is_time(has_time, monkeypatch):
    monkeypatch.setattr(retirement, "_SHORTEST_LIFE_SECONDS", 0)
    monkeypatch.setattr(retirement, "_FAREWELL_SECONDS", 0)
    monkeypatch.setenv(retirement.RETIRE_AT, "0")  # the job's deadline, which a new worker does not move
    monkeypatch.setenv(retirement.LEAVE_BY, str(time.time() + 600 * has_time))
    nanny_log = logging.getLogger("distributed.nanny")
    monkeypatch.setattr(nanny_log, "filters", [])
    death = logging.makeLogRecord({"msg": "Worker process died unexpectedly"})
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
    BEGUN.clear()
    RELEASED.clear()

    async def retire():
        async with (
            Scheduler(**loopback) as scheduler,
            Worker(scheduler.address, **loopback) as worker,
            Client(scheduler.address, asynchronous=True, set_as_default=False) as client,
        ):
            future = client.submit(held_task)
            await asyncio.to_thread(BEGUN.wait, 60)
            retirement.dask_setup(worker)
            assert nanny_log.filter(death)  # a worker that has not closed may really have died
            if has_time:
                await asyncio.sleep(0.3)
                RELEASED.set()
            await asyncio.wait_for(worker.finished(), 20)
            assert not nanny_log.filter(death)
            future.release()
            return worker.state.executed_count

    try:
        assert asyncio.run(retire()) == has_time
    finally:
        RELEASED.set()


LIFETIME = 1000


class Queue:
    """A cluster on a clock of its own, whose jobs each wait for ``wait`` seconds, and work for a lifetime."""

    def __init__(self, wait, most=99, failed_cancels=0):
        self.wait, self.most, self.failed_cancels = wait, most, failed_cancels
        self.scheduler = SimpleNamespace(workers={})
        self.worker_spec, self.workers, self.numbers = {}, {}, count(1)
        self.now, self.attempts, self.working, self.held = 0, 0, [], []

    def _held(self):
        return {name: job for name, job in self.workers.items() if job.job_id and self.now < job.end}

    async def sleep(self, seconds):
        self.now += seconds
        working = [name for name, job in self._held().items() if self.now >= job.end - LIFETIME]
        self.scheduler.workers = {name: SimpleNamespace(name=name) for name in working}
        self.working.append(len(working))
        self.held.append(len(self._held()))
        if self.now > 6 * LIFETIME:
            raise asyncio.CancelledError

    async def scale_down(self, gone):
        for name in gone:
            assert name not in self._held()
            del self.worker_spec[name], self.workers[name]
        if self.failed_cancels:
            self.failed_cancels -= 1
            raise OSError("scancel timed out")

    def scale(self, jobs):
        assert jobs >= len(self.worker_spec)
        while len(self.worker_spec) < jobs:
            self.worker_spec[next(f"job{n}" for n in count() if f"job{n}" not in self.worker_spec)] = {}

    def __await__(self):
        for name in self.worker_spec.keys() - self.workers.keys():
            self.attempts += 1
            number = str(next(self.numbers)) if len(self._held()) < self.most else None
            self.workers[name] = SimpleNamespace(job_id=number, end=self.now + self.wait + LIFETIME)
        if not all(job.job_id for job in self.workers.values()):
            raise RuntimeError("sbatch: too many jobs")
        return iter(())

    def run(self, jobs, monkeypatch):
        monkeypatch.setattr(renewal, "time", SimpleNamespace(monotonic=lambda: self.now))
        monkeypatch.setattr(renewal, "asyncio", SimpleNamespace(sleep=self.sleep))
        with suppress(asyncio.CancelledError):
            asyncio.run(renewal.renew_jobs(self, jobs, LIFETIME))
        return self


@pytest.mark.parametrize("wait", [2, 200, 900])
def test_only_the_first_jobs_wait_in_the_queue(wait, monkeypatch):
    queue = Queue(wait).run(3, monkeypatch)
    assert min(queue.working[wait:]) == 3
    assert max(queue.held) == 6


def test_a_quick_queue_seldom_runs_more_jobs_than_were_asked_for(monkeypatch):
    working = Queue(wait=2).run(3, monkeypatch).working
    assert sum(working) < 1.1 * 3 * len(working)


def test_a_queue_slower_than_a_walltime_always_holds_a_job(monkeypatch):
    assert min(Queue(wait=1500).run(1, monkeypatch).held) == 1


def test_a_queue_that_takes_no_job_ahead_is_asked_sparingly(monkeypatch, caplog):
    queue = Queue(wait=200, most=1).run(1, monkeypatch)
    assert sum(queue.working) > 4.5 * LIFETIME
    assert queue.attempts < 100
    assert 1 <= caplog.text.count("too many jobs") <= 5  # once for each job


def test_new_jobs_are_asked_for_even_if_cancelling_the_old_ones_fails(monkeypatch):
    queue = Queue(wait=2, failed_cancels=3).run(3, monkeypatch)
    assert (queue.failed_cancels, min(queue.working[2:])) == (0, 3)


@pytest.mark.parametrize("own", ['"--lifetime", "10m", "--lifetime-stagger", "1m"', '"--lifetime=600s"'])
def test_a_lifetime_in_the_cluster_file_is_kept(own, tmp_path):
    text = CLUSTER.format(cores=1).replace("00:00:04", "01:00:00")
    (tmp_path / "c.toml").write_text(f"{text}worker_extra_args = [{own}]")
    described = read_cluster_file(tmp_path / "c.toml")
    assert described.lifetime_seconds == 600
    assert retirement.RETIRE_AT not in str(described.queue_arguments())
