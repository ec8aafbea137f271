"""Faults that could leave a run waiting for good. Each run has a time limit, so a hang is a failure."""

import os
import signal
import threading
import time
from concurrent.futures import Future
from contextlib import suppress

import pytest
from distributed import Client, LocalCluster

from popfit.cluster import watchdog
from popfit.cluster.placement import Placement
from popfit.cluster.runner import Runner
from popfit.cluster.tasks import task
from popfit.errors import PopfitError
from popfit.support.files.transient import transient_cause

pytestmark = pytest.mark.slow


def finishing(function, *arguments):
    outcome = Future()

    def run():
        try:
            outcome.set_result(function(*arguments))
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome.result(timeout=60)


def gather(client, *graphs):
    with Runner(Placement(scheduler=client)) as runner:
        return runner.gather("test", graphs)


@pytest.fixture
def impatient(monkeypatch):
    for name, seconds in {"POLL": 0.2, "QUIET": 1, "SILENT": 2, "STOPPED": 4, "IDLE": 2}.items():
        monkeypatch.setattr(watchdog, f"{name}_SECONDS", seconds)


def fail_at(depth):
    if depth == 0:
        raise ValueError("at the bottom")
    fail_at(depth - 1)


def fail_in_a_cycle():
    first, second = ValueError("first"), KeyError("second")
    first.__cause__, second.__cause__ = second, first
    raise first


def fail_holding_a_lock():
    raise ValueError(threading.Lock())


@pytest.mark.parametrize(
    ("call", "kind", "words"),
    [
        ((fail_at, 480), ValueError, "at the bottom"),
        ((fail_at, -1), RecursionError, "fail_at"),
        ((fail_in_a_cycle,), ValueError, "second"),
        ((fail_holding_a_lock,), RuntimeError, "ValueError: <unlocked"),
    ],
    ids=["deep", "recursion", "cycle", "unpicklable"],
)
def test_any_error_of_a_task_reaches_the_client(client, call, kind, words):
    with pytest.raises(kind, match=words):
        finishing(gather, client, task(*call))


def test_a_cycle_of_causes_is_searched_once():
    with pytest.raises(ValueError, match="first") as caught:
        fail_in_a_cycle()
    assert finishing(transient_cause, caught.value) is None


def fail_once(mark):
    if not mark.exists():
        mark.touch()
        raise MemoryError
    return "done"


def test_a_task_that_fails_once_runs_again(client, tmp_path):
    assert finishing(gather, client, task(fail_once, tmp_path / "mark")) == ["done"]


@pytest.mark.parametrize("unheard", [1, 4])
def test_a_graph_whose_end_the_client_missed_runs_again(client, impatient, monkeypatch, caplog, unheard):
    handlers = client._stream_handlers
    hear = handlers["key-in-memory"]
    missed = set()

    def miss_the_first(key, **details):
        if len(missed) < unheard or key in missed:
            missed.add(key)
        else:
            hear(key, **details)

    monkeypatch.setattr(watchdog, "IDLE_SECONDS", 0.6)
    monkeypatch.setattr(watchdog, "SILENT_SECONDS", 60)
    monkeypatch.setattr(watchdog, "STOPPED_SECONDS", 60)
    monkeypatch.setitem(handlers, "key-in-memory", miss_the_first)
    graph = task(sum, after=[task(list, range(4))])
    if unheard == 1:
        assert finishing(gather, client, graph) == [6]
        assert "abandoned part 1, which will run again" in caplog.text
    else:
        with pytest.raises(PopfitError, match="abandoned part 1 4 times"):
            finishing(gather, client, graph)


@pytest.mark.parametrize("on_cluster", [True, False])
def test_a_run_without_progress_names_what_it_waits_for(client, impatient, monkeypatch, caplog, on_cluster):
    def stalled():
        while "no progress" not in caplog.text:
            time.sleep(0.05)

    def run():
        with Runner(Placement(scheduler=client if on_cluster else None)) as runner:
            runner.prefer_in_process(True)
            with runner.bar("fits", 1):
                return list(runner.stream([(range(128, 256), task(_call_shared, "stalled"))]))

    monkeypatch.setitem(SHARED, "stalled", stalled)
    monkeypatch.setattr(watchdog, "STOPPED_SECONDS", 60)
    finishing(run)
    where = "call_shared on tcp://127.0.0.1" if on_cluster else "in this process"
    assert all(words in caplog.text for words in ("fits: no progress", "rows 128 to 255", where))


SHARED = {}  # with the worker that runs inside this process


def _call_shared(name):
    return SHARED[name]()


@pytest.mark.parametrize("kind", ["local", "remote", "without a nanny"])
def test_a_stopped_worker_is_named_and_its_task_runs_again(client, impatient, tmp_path, caplog, kind):
    def stop_once(mark):
        if not mark.exists():
            mark.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGSTOP)
        return "done"

    mark = tmp_path / "pid"
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster if kind == "local" else cluster.scheduler_address, set_as_default=False) as own,
    ):
        for worker in cluster.scheduler.workers.values() if kind == "without a nanny" else ():
            worker.nanny = None
        try:
            assert finishing(gather, own, task(stop_once, mark)) == ["done"]
        finally:
            with suppress(ProcessLookupError):
                os.kill(int(mark.read_text()), signal.SIGCONT)
    assert "waiting for worker tcp://127.0.0.1" in caplog.text
