"""Starting or joining a Dask cluster."""

import asyncio
import json
import logging
import os
import shutil
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

import dask
import psutil

from popfit.cluster.cluster_file import ONE_THREAD, ClusterFile
from popfit.cluster.placement import Placement
from popfit.cluster.renewal import renew_jobs
from popfit.errors import PopfitError, one_line
from popfit.support.compat.tornado_tls import tls_errors_cleared_on_close

log = logging.getLogger("popfit")

_BYTES_PER_WORKER = 1.5e9
_CONNECT_SECONDS = 20.0
_LOCAL_CONFIG = {
    "distributed.nanny.environ": ONE_THREAD,
    # This long after any of its deaths, Dask closes for good a worker that happens to be restarting.
    "distributed.deploy.lost-worker-timeout": "365d",
    # Compiling and large kernels hold a worker for seconds; the profiler would only slow them.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    # Handing freed memory back at once costs a page fault for every page of the next array.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**27,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
}


@contextmanager
def _main_script_hidden() -> Iterator[None]:
    """Hide the caller's script from new workers.

    They need nothing from it, and would run it again if it has no __main__ guard.
    """
    namespace = vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {
        name: namespace.pop(name) for name in ("__file__", "__spec__") if name in namespace
    }
    namespace["__spec__"] = None
    try:
        yield
    finally:
        namespace.update(hidden)


@contextmanager
def _environment_restored() -> Iterator[None]:
    """Restore this process's environment on exit.

    A nanny sets its worker's threads and allocator there, and leaves them so.
    """
    before = {name: os.environ.get(name) for name in dask.config.get("distributed.nanny.pre-spawn-environ")}
    before["PYTHONHASHSEED"] = os.environ.get("PYTHONHASHSEED")
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def _ctrl_c_kept_from_workers() -> Iterator[None]:
    """Block SIGINT while workers start, so that they inherit the mask.

    A terminal signals every process, and each worker would print a traceback.
    """
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # starting it later would clear the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _close(cluster: Any) -> None:
    """Close the cluster, and end any program that a task has started."""
    started: list[psutil.Process] = []
    for nanny in cluster.workers.values():
        with suppress(psutil.Error):
            if nanny.pid:
                started += psutil.Process(nanny.pid).children(recursive=True)
    cluster.close()
    for process in started:  # only now, or the task would record its spectrum as failed
        with suppress(psutil.Error):
            process.kill()


def _local_cluster(placement: Placement, stack: ExitStack) -> Any:
    from dask.system import CPU_COUNT
    from distributed import LocalCluster
    from distributed.system import MEMORY_LIMIT

    stack.enter_context(dask.config.set(_LOCAL_CONFIG))
    stack.enter_context(_environment_restored())
    stack.enter_context(_main_script_hidden())
    with _ctrl_c_kept_from_workers():
        cluster = LocalCluster(
            n_workers=placement.workers or max(min(CPU_COUNT, int(MEMORY_LIMIT / _BYTES_PER_WORKER)), 1),
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:8787" if placement.dashboard else "127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": placement.dashboard},
            silence_logs=logging.CRITICAL,
        )
        stack.callback(_close, cluster)
    if placement.dashboard:
        log.info("Dashboard: %s", cluster.dashboard_link)
    return cluster


async def _submitted(cluster: Any) -> None:
    await cluster


def _queue_cluster(cluster_file: ClusterFile, stack: ExitStack) -> Any:
    queue = cluster_file.queue_class()
    submit = cluster_file.jobqueue.get("submit_command") or queue.job_cls.submit_command
    if not shutil.which(submit.split()[0]):
        raise PopfitError(
            f"{cluster_file.path}: {submit.split()[0]} is not on this machine; run on a login node"
        )
    stack.enter_context(tls_errors_cleared_on_close())
    try:
        cluster = stack.enter_context(queue(**cluster_file.queue_arguments(), silence_logs="critical"))
        cluster.scale(jobs=cluster_file.jobs)
        cluster.sync(_submitted, cluster)  # so that a job the queue rejects is reported now
    except (ImportError, OSError, RuntimeError, ValueError) as error:
        raise PopfitError(
            f"{cluster_file.path}: cannot start the jobs ({' '.join(str(error).split())[-300:]})"
        ) from None
    renewal = asyncio.run_coroutine_threadsafe(
        renew_jobs(cluster, cluster_file.jobs, cluster_file.lifetime_seconds), cluster.loop.asyncio_loop
    )
    stack.callback(renewal.cancel)
    return cluster


def _join(address: str, security: Any, placement: Placement) -> Any:
    from distributed import Client

    timeout = min(placement.wait_seconds, _CONNECT_SECONDS)
    try:
        if address.endswith(".json"):
            address = _address_in(Path(address), placement.wait_seconds)
        return Client(address, security=security, timeout=timeout, set_as_default=False)
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        hint = (
            "; for TLS, give a --cluster file with the certificates"
            if address.startswith("tls") and not security
            else ""
        )
        raise PopfitError(f"cannot reach the scheduler at {address} ({one_line(error)}){hint}") from None


def _address_in(path: Path, wait: float) -> str:
    deadline = time.monotonic() + wait
    while True:
        try:
            return str(json.loads(path.read_text())["address"])
        except (OSError, ValueError, KeyError):
            if time.monotonic() > deadline:
                raise PopfitError(
                    f"{path}: no scheduler wrote this file within {wait:g} s (--wait)"
                ) from None
            time.sleep(0.2)


def connect(placement: Placement, stack: ExitStack) -> Any:
    """Return a client, which ``stack`` closes along with any cluster that was started for it."""
    from distributed import Client

    cluster_file = placement.cluster
    if isinstance(placement.scheduler, Client):
        return placement.scheduler
    if placement.scheduler is not None:
        client = _join(str(placement.scheduler), None, placement)
    elif cluster_file is not None and cluster_file.kind == "scheduler":
        is_file = cluster_file.address.endswith(".json")
        address = str(cluster_file.path.parent / cluster_file.address) if is_file else cluster_file.address
        client = _join(address, cluster_file.security(), placement)
    else:
        cluster = (
            _local_cluster(placement, stack) if cluster_file is None else _queue_cluster(cluster_file, stack)
        )
        client = Client(cluster, set_as_default=False)
    stack.callback(client.close)
    return client
