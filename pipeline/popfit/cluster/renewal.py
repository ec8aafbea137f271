"""Queueing each batch job's successor in time, and clearing away the jobs whose workers have gone."""

import asyncio
import logging
import time
from dataclasses import dataclass
from typing import Any

import dask
from dask.utils import parse_timedelta

log = logging.getLogger("popfit")

_SPARE_SHARE = 0.05  # of a job's lifetime, for a queue that was empty and no longer is


@dataclass
class _Job:
    submitted: float
    successor_due: float | None = None
    last_seen: float | None = None

    def note_workers(self, now: float, lifetime: float) -> None:
        if self.successor_due is None:
            # The successor may wait longer than this job did, and this job began before its workers came.
            lead = 2 * (now - self.submitted) + _SPARE_SHARE * lifetime
            self.successor_due = now + lifetime - lead
        self.last_seen = now


async def renew_jobs(cluster: Any, jobs: int, lifetime: float) -> None:
    """Keep ``jobs`` jobs at work, whose workers retire after ``lifetime`` seconds, until cancelled.

    At most twice as many are running or queued. Dask's adaptive scaling does not notice the end of a job
    with several workers, and never queues ahead.
    """
    # Time for a nanny to restart its worker, and for Dask to finish with the old job, whose name is reused.
    grace = 2 * parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
    known: dict[
        tuple[str, str | None], _Job
    ] = {}  # by Dask's name and the queue's, which a refused job lacks
    interrupted = warned = False
    while True:
        now = time.monotonic()
        present = {worker.name for worker in cluster.scheduler.workers.values()}
        submitted = [(name, job.job_id) for name, job in cluster.workers.items()]
        known = {key: known.get(key) or _Job(now, last_seen=None if key[1] else now) for key in submitted}
        # Dask drops a job of one worker by itself, and would submit it again under the same name.
        gone = [name for name in cluster.worker_spec if name not in cluster.workers]
        retiring = retired = 0
        for (name, _), job in known.items():
            suffixes = cluster.worker_spec.get(name, {}).get("group", [""])
            if is_working := any(name + suffix in present for suffix in suffixes):
                job.note_workers(now, lifetime)
            if job.last_seen is not None and now - job.last_seen > grace:
                gone.append(name)
            elif job.successor_due is not None and now >= job.successor_due:
                retiring += is_working
                retired += not is_working
        wanted = jobs + min(retiring, jobs) + retired
        if gone or interrupted or wanted > len(cluster.worker_spec):
            known = {key: job for key, job in known.items() if key[0] not in gone}
            try:
                if gone or interrupted:
                    await cluster.scale_down(gone)
                cluster.scale(jobs=max(wanted, len(cluster.worker_spec)))  # fewer would cancel any job at all
                await cluster
                interrupted = warned = False
            except (OSError, RuntimeError) as error:
                if not warned:
                    log.warning("A job could not be replaced, and will be tried again: %s", error)
                interrupted = all(job.job_id for job in cluster.workers.values())
                warned = True
        await asyncio.sleep(min(grace / 4, 1.0))
