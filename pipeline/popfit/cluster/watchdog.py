"""Watching a run from a thread of its own, since any call to a cluster may block.

It says when nothing moves and what is awaited, replaces workers that have stopped, and notices when
graphs are pending while no worker is busy.
"""

import logging
import threading
from collections.abc import Mapping
from typing import Any

import psutil
from dask.delayed import Delayed

from popfit.cluster.tasks import task_name
from popfit.support.compat.distributed_workers import remove_worker

log = logging.getLogger("popfit")

POLL_SECONDS = 2.0
QUIET_SECONDS = 60.0  # without progress, before it says so; doubles with each message
SILENT_SECONDS = 20.0  # without a worker's heartbeat, before it says so
STOPPED_SECONDS = 60.0  # before that worker is replaced; doubles until a graph finishes
IDLE_SECONDS = 20.0  # with no worker busy, before the pending graphs count as abandoned
_LONGEST_QUIET_SECONDS = 3600.0
_LONGEST_STOPPED_SECONDS = 300.0
_ANSWER_SECONDS = 15.0
_MOST_NAMED = 3
_WORKERS_PER_SECOND = 10


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def _is_busy(worker: Mapping[str, Any]) -> bool:
    counts = worker["metrics"].get("task_counts")
    return counts is None or any(counts.get(state) for state in ("executing", "long-running", "cancelled"))


class Watchdog:
    """Time is counted in polls, so a suspended laptop or a run held by Ctrl-Z blames no worker."""

    def __init__(self) -> None:
        self.client: Any = None
        self.stage = "popfit"
        self._awaited: dict[Any, tuple[Delayed, str]] = {}  # each graph and its label, by its key
        self._own_keys: set[Any] = set()
        self._assigned: dict[str, set[Any]] = {}  # the tasks on each worker, anyone's
        self._heartbeats: dict[str, float] = {}
        self._silences: dict[str, float] = {}
        self._quiet = 0.0
        self._idle = 0.0
        self._quiet_limit = QUIET_SECONDS
        self._stopped_limit = STOPPED_SECONDS
        self._closed = threading.Event()

    def __enter__(self) -> "Watchdog":
        threading.Thread(target=self._watch, name="popfit-watchdog", daemon=True).start()
        return self

    def __exit__(self, *error: Any) -> None:
        self._closed.set()

    def expect(self, graph: Delayed, label: str) -> None:
        self._awaited[graph.key] = graph, label
        self._idle = 0.0

    def forget(self, graph: Delayed) -> None:
        self._awaited.pop(graph.key, None)

    def note_progress(self) -> None:
        self._quiet = self._idle = 0.0
        self._stopped_limit = STOPPED_SECONDS

    @property
    def is_abandoned(self) -> bool:
        """Whether graphs are pending that no worker is working on."""
        return self._idle >= IDLE_SECONDS + self._heartbeat_seconds

    def _watch(self) -> None:
        while not self._closed.wait(POLL_SECONDS):
            self._quiet = self._quiet + POLL_SECONDS if self._awaited else 0.0
            try:
                activity = "it runs in this process" if self.client is None else self._poll()
            except Exception:  # the run itself reports a cluster that is lost or closed
                log.debug("cannot poll the cluster", exc_info=True)
                self._quiet += _ANSWER_SECONDS
                activity = "the scheduler does not answer"
            if self._awaited and self._quiet >= self._quiet_limit and not self._closed.is_set():
                awaited = _listed([label for _, label in list(self._awaited.values())])
                log.warning(
                    "%s: no progress for %.0f s; waiting for %s (%s)",
                    self.stage,
                    self._quiet,
                    awaited,
                    activity,
                )
                self._quiet_limit += min(self._quiet_limit, _LONGEST_QUIET_SECONDS)

    def _poll(self) -> str:
        """Look at the workers, and describe what they do for this run."""
        self.client.nthreads(callback_timeout=_ANSWER_SECONDS)  # the one question that takes a time limit
        workers = self.client.scheduler_info(n_workers=-1)["workers"]
        before = self._own_tasks()
        self._assigned = {address: set(keys) for address, keys in self.client.processing().items()}
        self._own_keys = {key for graph, _ in list(self._awaited.values()) for key in graph.dask}
        if self._own_tasks() != before:
            self._quiet = self._idle = 0.0
        self._count_silences(workers)
        if not (workers and self._awaited) or any(map(_is_busy, workers.values())):
            self._idle = 0.0
        elif max(self._silences.values()) <= self._heartbeat_seconds:  # or their reports are out of date
            self._idle += POLL_SECONDS
        for address, worker in workers.items():
            self._judge(address, worker)
        activities = [
            f"{'/'.join(sorted(set(map(task_name, keys))))} on {address}"
            for address, keys in self._own_tasks().items()
        ]
        return _listed(activities) or ("no worker has started on it" if workers else "there is no worker")

    @property
    def _heartbeat_seconds(self) -> float:
        """The scheduler asks for fewer heartbeats the more workers it has."""
        return len(self._silences) / _WORKERS_PER_SECOND

    def _own_tasks(self) -> dict[str, set[Any]]:
        return {address: own for address, keys in self._assigned.items() if (own := keys & self._own_keys)}

    def _count_silences(self, workers: Mapping[str, Any]) -> None:
        """Update how long each worker has been silent.

        A worker that has paused for lack of memory still has a heartbeat, but is of no more use.
        """
        self._silences = {
            address: self._silences.get(address, 0.0) + POLL_SECONDS
            if worker["last_seen"] == self._heartbeats.get(address) or worker.get("status") == "paused"
            else 0.0
            for address, worker in workers.items()
        }
        self._heartbeats = {address: worker["last_seen"] for address, worker in workers.items()}

    def _suspended_process(self, address: str) -> psutil.Process | None:
        """Find the worker among this process's own, if a signal has stopped it."""
        for nanny in list(getattr(self.client.cluster, "workers", {}).values()):
            if getattr(nanny, "worker_address", None) == address and getattr(nanny, "pid", None):
                process = psutil.Process(nanny.pid)
                return process if process.status() == psutil.STATUS_STOPPED else None
        return None

    def _judge(self, address: str, worker: Mapping[str, Any]) -> None:
        silence = self._silences[address] - self._heartbeat_seconds
        fault = "been out of memory" if worker.get("status") == "paused" else "not answered"
        if silence - POLL_SECONDS < SILENT_SECONDS <= silence:
            log.warning(
                "%s: waiting for worker %s, which has %s for %.0f s", self.stage, address, fault, silence
            )
        # On a cluster that others share, a worker with their tasks is left to the scheduler.
        if not self._assigned.get(address, set()) <= self._own_keys:
            return
        if silence >= SILENT_SECONDS and (process := self._suspended_process(address)):
            log.warning("%s: worker %s is suspended; its tasks will run again", self.stage, address)
            process.kill()  # its nanny starts another
        elif silence >= self._stopped_limit:
            log.warning("%s: giving up on worker %s; its tasks will run again", self.stage, address)
            self._silences[address] = 0.0
            # It may only have been slow, as with imports from a crowded disk.
            self._stopped_limit = min(2 * self._stopped_limit, _LONGEST_STOPPED_SECONDS)
            if worker["nanny"]:
                self.client.restart_workers([address], timeout=_ANSWER_SECONDS, raise_for_error=False)
            else:
                remove_worker(self.client, address, _ANSWER_SECONDS)
