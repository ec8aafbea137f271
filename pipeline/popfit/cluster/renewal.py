"""Replacing the batch jobs whose workers have gone."""

import asyncio
import logging
import time
from typing import Any

import dask
from dask.utils import parse_timedelta

log = logging.getLogger("popfit")


async def renew_jobs(cluster: Any, jobs: int) -> None:
    """Replace the jobs whose workers have gone, until cancelled.

    Dask's adaptive scaling does not notice the end of a job with several workers.
    """
    # Time for a nanny to restart its worker, and for Dask to finish with the old job, whose name is reused.
    grace = 2 * parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
    last_seen: dict[str, float] = {}
    interrupted = False  # before the new jobs were asked for
    while True:
        await asyncio.sleep(min(grace / 4, 1.0))
        present = {worker.name for worker in cluster.scheduler.workers.values()}
        now = time.monotonic()
        for job, spec in cluster.worker_spec.items():
            if any(job + suffix in present for suffix in spec.get("group", [""])):
                last_seen[job] = now
        gone = [job for job, seen in last_seen.items() if now - seen > grace]
        if not (gone or interrupted):
            continue
        for job in gone:
            del last_seen[job]
        try:
            await cluster.scale_down(gone)
            cluster.scale(jobs=jobs)
            await cluster
            interrupted = False
        except (OSError, RuntimeError) as error:
            log.warning("A job could not be replaced, and will be tried again: %s", error)
            refused = [name for name, job in cluster.workers.items() if not job.job_id]
            last_seen |= dict.fromkeys(refused, now)
            interrupted = not refused
