"""Ending a batch job's workers before its walltime. Each worker loads this module as it starts.

Dask's own --lifetime starts with each worker, so slow imports or a restart carry it past the walltime.
"""

import asyncio
import logging
import os
import time
from typing import Any

from popfit.support.compat.distributed_workers import drain_worker, hide_false_death

RETIRE_AT = "POPFIT_RETIRE_AT"  # seconds since 1970, by the node's clock
LEAVE_BY = "POPFIT_LEAVE_BY"  # tasks that are still running then will run again elsewhere
_SHORTEST_LIFE_SECONDS = 3.0  # or the run might not see the worker, and would never replace its job
_FAREWELL_SECONDS = 0.5  # for a heartbeat that is under way
_RETIREMENTS: set[asyncio.Task[None]] = set()  # the event loop holds its tasks only weakly


def dask_setup(worker: Any) -> None:
    hide_false_death(worker)
    if RETIRE_AT in os.environ:
        times = float(os.environ[RETIRE_AT]), float(os.environ[LEAVE_BY])
        _RETIREMENTS.add(asyncio.create_task(_retire(worker, *times)))


async def _retire(worker: Any, retire_at: float, leave_by: float) -> None:
    await worker  # until it has joined the cluster
    await asyncio.sleep(max(retire_at - time.time(), _SHORTEST_LIFE_SECONDS))
    logging.getLogger("distributed.worker").info("Retiring before the job's walltime")
    try:
        await drain_worker(worker, leave_by)
        await worker.scheduler.retire_workers(workers=[worker.address], close_workers=False, remove=True)
        await asyncio.sleep(_FAREWELL_SECONDS)
    finally:
        await worker.close(executor_wait=False, reason="walltime-near")
