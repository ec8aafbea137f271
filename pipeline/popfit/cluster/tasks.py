"""Making the tasks of a graph."""

import uuid
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from functools import cache
from typing import Any

import dask
from dask.delayed import Delayed
from dask.local import get_sync
from threadpoolctl import ThreadpoolController

from popfit.cluster.failures import portable_error
from popfit.support.files.transient import with_retries

_IN_THIS_PROCESS = ContextVar("in_this_process", default=False)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


class _Call:
    """A function with its plain arguments, which Dask would otherwise search for tasks item by item."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.function = function
        self.arguments = arguments

    def __call__(self, *results: Any) -> Any:
        try:
            # Threads inside a task would fight the other workers, and change how sums are rounded.
            with _thread_pools().limit(limits=1):
                return with_retries(lambda: self.function(*self.arguments, *results))
        except (Exception, SystemExit) as error:
            if _IN_THIS_PROCESS.get():
                raise
            failure = portable_error(error)
        raise failure  # out here, so that the original does not become its context


def task(function: Callable[..., Any], *arguments: Any, after: Sequence[Delayed] = ()) -> Delayed:
    """Delay ``function(*arguments, *results of after)``."""
    key = f"{function.__name__.strip('_')}-{uuid.uuid4().hex}"
    return dask.delayed(_Call(function, arguments), name=key + "-call", pure=False)(*after, dask_key_name=key)


def task_name(key: Any) -> str:
    """Return the name of a task's function."""
    return str(key).partition("-")[0]


def compute_here(graph: Delayed) -> Any:
    """Run a graph in this process. ``graph.compute`` would first import distributed, to look for a client."""
    token = _IN_THIS_PROCESS.set(True)
    try:
        return get_sync(dict(graph.dask), graph.key)
    finally:
        _IN_THIS_PROCESS.reset(token)
