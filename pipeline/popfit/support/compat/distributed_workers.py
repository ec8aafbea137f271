"""Taking workers out of a cluster, where Dask's public calls do not suffice."""

import asyncio
import logging
import time
import uuid
from contextlib import suppress
from typing import Any

_QUIET_SECONDS = 1.0


def remove_worker(client: Any, address: str, timeout: float) -> bool:
    """Drop a worker that has no nanny, through the scheduler's own remote call, and say whether that worked.

    ``Client.restart_workers`` refuses such a worker, and ``Client.retire_workers`` waits for it to answer.
    Fallback: the scheduler drops it by itself, after five to ten minutes.
    """
    try:
        client.sync(
            client.scheduler.unregister,
            address=address,
            stimulus_id=f"popfit-{uuid.uuid4().hex}",
            callback_timeout=timeout,
        )
    except Exception:  # private parts may change in any way
        return False
    return True


async def drain_worker(worker: Any, deadline: float) -> None:
    """Start no more tasks, and until ``deadline`` finish those that run and hand their results on.

    Fallback: the running tasks start again on another worker, and a transfer may log an error.
    """
    from distributed import Status

    with suppress(AttributeError, KeyError):
        if worker.status in (Status.running, Status.paused):
            worker.status = Status.closing_gracefully
        while worker.state.executing_count and time.time() < deadline:
            await asyncio.sleep(0.1)
        await worker.scheduler.retire_workers(workers=[worker.address], close_workers=False, remove=False)
        # Once the worker is removed, its peers cut off their transfers from it and log an error.
        transfers = None
        while time.time() < deadline and (
            worker.transfer_outgoing_count or transfers != worker.transfer_outgoing_count_total
        ):
            transfers = worker.transfer_outgoing_count_total
            await asyncio.sleep(_QUIET_SECONDS)
        worker.periodic_callbacks["heartbeat"].stop()  # one that the closing cuts off is logged as an error


def hide_false_death(worker: Any) -> None:
    """Keep a worker that has closed in good order from logging that it died.

    On its way out, its process closes the queue from its nanny while a thread is still reading it.
    Fallback: the log ends with that harmless error.
    """
    from distributed import Status

    def is_true(record: logging.LogRecord) -> bool:
        return record.msg != "Worker process died unexpectedly" or worker.status != Status.closed

    logging.getLogger("distributed.nanny").addFilter(is_true)
