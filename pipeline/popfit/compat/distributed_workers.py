"""Taking a worker that has no nanny out of a cluster, through the scheduler's own remote call.

``Client.restart_workers`` refuses such a worker, and ``Client.retire_workers`` waits for it to answer.
Fallback: the scheduler drops it by itself, after five to ten minutes.
"""

import uuid
from typing import Any


def remove_worker(client: Any, address: str, timeout: float) -> bool:
    """Return whether the scheduler has dropped the worker."""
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
