"""Running graphs, a few blocks at a time, on a cluster or in this process."""

import logging
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple, TypeVar

from dask.delayed import Delayed
from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

from popfit.cluster.active_client import active_client, sees_paths
from popfit.cluster.connect import connect
from popfit.cluster.placement import Placement
from popfit.cluster.tasks import compute_here, task
from popfit.cluster.watchdog import Watchdog
from popfit.cluster.worker_checks import path_fault, version_fault
from popfit.errors import PopfitError, one_line
from popfit.stores.store import Store
from popfit.support.numerics.arrays import Arrays
from popfit.support.numerics.cache import announce_compiling, compiled_since

log = logging.getLogger("popfit")
Key = TypeVar("Key")

KILLED = object()  # stands for the result of a graph whose workers kept dying
_RESCUE_PARTS = 8
_WATCH_SECONDS = 600
_RETRIES = 3  # of a task that fails, and of a graph that the cluster has abandoned
_SCHEDULER_SECONDS = 600.0
_MUTING = threading.RLock()  # or a run in another thread would take the muted level for the user's


class _Submission(NamedTuple):
    key: Any
    graph: Delayed
    position: int
    attempt: int = 0

    @property
    def label(self) -> str:
        is_rows = isinstance(self.key, range)
        return f"rows {self.key[0]} to {self.key[-1]}" if is_rows else f"part {self.position + 1}"


class Runner:
    """Starts its cluster only when there is work for it."""

    def __init__(self, placement: Placement) -> None:
        self._placement = placement
        self._stack = ExitStack()
        self._client: Any = None
        self._is_small = False
        self._needed: list[str] = []
        self._began = time.time()
        self._watchdog = Watchdog()

    def __enter__(self) -> "Runner":
        self._watchdog.__enter__()
        return self

    def __exit__(self, *error: Any) -> None:
        self._watchdog.__exit__()
        with _logs_muted() if self._client else nullcontext():
            self._stack.close()

    def prefer_in_process(self, small: bool) -> None:
        """Run ``small`` work in this process, unless the user placed it or has an active client.

        Work is small if it takes less time than starting workers.
        """
        self._is_small = small and self._placement.is_default and self._client is None

    @cached_property
    def _active_client(self) -> Any:
        return active_client(self._needed) if self._placement.is_default else None

    def _borrowed_client(self) -> Any:
        """Return the user's active client, for as long as its workers see all that the run needs."""
        if self._active_client is not None:
            if sees_paths(self._active_client, self._needed):
                self._needed = []
            else:
                self._active_client = None
            self._watchdog.client = self._active_client
        return self._active_client

    @property
    def _in_process(self) -> bool:
        return self._is_small and self._borrowed_client() is None

    def require_paths(self, *urls: str) -> None:
        """Check, before more work is submitted, that the workers see these paths too."""
        self._needed += urls

    @property
    def threads(self) -> int:
        return 1 if self._in_process else max(self._wait_for_workers(), 1)

    @property
    def client(self) -> Any:
        if (borrowed := self._borrowed_client()) is not None:
            return borrowed
        if self._client is None:
            self._client = self._watchdog.client = connect(self._placement, self._stack)
            if self._placement.is_remote:
                self._wait_for_workers()
                self._check_versions()
        return self._client

    def _wait_for_workers(self) -> int:
        client = self.client
        started = time.monotonic()
        announced = False
        while not (threads := sum(self._ask(client.nthreads, callback_timeout=_SCHEDULER_SECONDS).values())):
            waited = time.monotonic() - started
            if waited > self._placement.wait_seconds:
                raise PopfitError(
                    f"no worker arrived within {self._placement.wait_seconds:g} s (--wait); check the queue, "
                    f"the workers' logs, and that they can reach {client.scheduler.address}"
                )
            if waited > 5 and not announced:
                log.info("Waiting for workers at %s", client.scheduler.address)
                announced = True
            time.sleep(0.2)
        return int(threads)

    def _ask(self, question: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        try:
            return question(*arguments, **options)
        except (OSError, AttributeError) as error:  # a closed client has no scheduler to ask
            raise PopfitError(
                f"lost the scheduler ({one_line(error)}); repeat the command to continue"
            ) from None

    def _check_versions(self) -> None:
        if fault := self._ask(version_fault, self._client):
            raise PopfitError(f"{fault}; run this command and the workers in one environment")

    def _check_paths(self) -> None:
        client = self.client  # a borrowed one is given up here, where any other ends the run
        needed = self._needed
        self._needed = []
        if not (self._placement.is_remote or any("://" in url for url in needed)):
            return
        if fault := self._ask(path_fault, client, needed):
            raise PopfitError(f"{fault}; use a path or URL that all workers share")

    def _relay_compiling(self) -> None:
        """Announce that workers are compiling, since nobody sees their own messages.

        A long run stops looking, to spare a shared file system.
        """
        if time.time() - self._began < _WATCH_SECONDS and compiled_since(self._began):
            announce_compiling()

    def stream(self, graphs: Iterable[tuple[Key, Delayed]]) -> Iterator[tuple[Key, Any]]:
        """Yield each graph's result, or ``KILLED``, as it finishes. The scheduler never holds them all."""
        submissions = (_Submission(key, graph, position) for position, (key, graph) in enumerate(graphs))
        return self._run_here(submissions) if self._in_process else self._run_on_cluster(submissions)

    def _run_here(self, submissions: Iterator[_Submission]) -> Iterator[tuple[Any, Any]]:
        for submission in submissions:
            self._watchdog.expect(submission.graph, submission.label)
            try:
                result = compute_here(submission.graph)
            finally:
                self._watchdog.forget(submission.graph)
            self._watchdog.note_progress()
            yield submission.key, result

    def _run_on_cluster(self, submissions: Iterator[_Submission]) -> Iterator[tuple[Any, Any]]:
        running: dict[Any, _Submission] = {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()

        def submit(submission: _Submission) -> None:
            self._watchdog.expect(submission.graph, submission.label)
            future = self.client.compute(
                submission.graph, priority=-submission.position, retries=_RETRIES, optimize_graph=False
            )
            running[future] = submission
            future.add_done_callback(finished.put)

        def release(future: Any) -> _Submission:
            self._watchdog.forget(running[future].graph)
            future.release()
            return running.pop(future)

        window = 0
        checked = -float("inf")
        try:
            while True:
                if time.monotonic() - checked > 2:
                    window = 2 * self.threads + 2
                    checked = time.monotonic()
                    self._check_paths()
                    self._relay_compiling()
                for submission in islice(submissions, max(window - len(running), 0)):
                    submit(submission)
                if not running:
                    return
                try:
                    future = finished.get(timeout=1)
                except queue.Empty:
                    if self._watchdog.is_abandoned:
                        for future in list(running):
                            submit(self._again(release(future)))
                    continue
                if future in running:
                    result = _result_of(future)
                    self._watchdog.note_progress()
                    yield release(future).key, result
        finally:
            for future in list(running):
                release(future)

    def _again(self, abandoned: _Submission) -> _Submission:
        """End an abandoned graph in a new key, whose future shares no state with the old one."""
        subject = f"{self._watchdog.stage}: the cluster has abandoned {abandoned.label}"
        if abandoned.attempt == _RETRIES:
            raise PopfitError(
                f"{subject} {_RETRIES + 1} times; see the workers' logs. Finished blocks are kept"
            )
        log.warning("%s, which will run again", subject)
        return abandoned._replace(
            graph=task(_pass_on, after=[abandoned.graph]), attempt=abandoned.attempt + 1
        )

    def gather(
        self, description: str, graphs: Sequence[Delayed], advance: Callable[[int], None] | None = None
    ) -> list[Any]:
        """Run the graphs and return their results in order.

        ``advance`` is that of a bar which spans several calls.
        """
        with nullcontext(advance) if advance else self.bar(description, len(graphs)) as step:
            results = {}
            for index, result in self.stream(enumerate(graphs)):
                results[index] = _alive(result, description)
                step(1)
        return [results[index] for index in range(len(graphs))]

    def isolate(
        self, items: range, graph: Callable[[range], Delayed], instead: Callable[[int], Any]
    ) -> list[Any]:
        """Run ever smaller parts of ``items``, whose graph killed its workers, and list their results.

        ``instead`` gives that of a culprit. Parts run one at a time, because Dask blames every task that a
        dying worker held.
        """
        results = []
        step = -(-len(items) // _RESCUE_PARTS)
        for part in (items[start : start + step] for start in range(0, len(items), step)):
            [(_, result)] = self.stream([(part, graph(part))])
            if result is not KILLED:
                results.append(result)
            elif len(part) == 1:
                results.append(instead(part[0]))
            else:
                results += self.isolate(part, graph, instead)
        return results

    def fill(
        self,
        store: Store,
        description: str,
        graph: Callable[[range], Delayed],
        rescue: Callable[[range], Delayed] | None = None,
        per_row: int = 1,
    ) -> None:
        """Run each unwritten block's graph. ``rescue`` gives another for one that kills its workers."""
        pending = store.pending()
        done = store.length - sum(map(len, pending))
        if done:
            log.info(
                "%s: %s of %s already done", description, f"{done * per_row:,}", f"{store.length * per_row:,}"
            )
        if not pending:
            return
        self.require_paths(store.url)
        with self.bar(description, store.length * per_row, done * per_row) as advance:
            killed = []
            for block, result in self.stream((block, graph(block)) for block in pending):
                if result is KILLED:
                    killed.append(block)
                else:
                    advance(len(block) * per_row)
            for block in killed:
                log.warning(
                    "%s: workers died on rows %d to %d; looking for the cause",
                    description,
                    block[0],
                    block[-1],
                )
                [(_, result)] = self.stream([(block, (rescue or graph)(block))])
                _alive(result, description)
                advance(len(block) * per_row)

    @contextmanager
    def bar(self, description: str, total: int, done: int = 0) -> Iterator[Callable[[int], None]]:
        columns = TextColumn("{task.description:<11}"), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
        display = Progress(
            *columns,
            TimeRemainingColumn(),
            console=Console(stderr=True),
            disable=not self._placement.progress,
            refresh_per_second=2,
        )
        self._watchdog.stage = description
        if not self._in_process:
            self._wait_for_workers()  # a failure to start is then not drawn under an empty bar
        with display if self._placement.progress else nullcontext():  # older rich leaves a blank line
            line = display.add_task(description, total=total, completed=done)
            yield lambda amount: display.advance(line, amount)


@contextmanager
def _logs_muted() -> Iterator[None]:
    """Silence all logging.

    Dask reports each cancelled task of an interrupted run, through several libraries' loggers.
    """
    with _MUTING:
        users_level = logging.root.manager.disable
        logging.disable(logging.CRITICAL)
        try:
            yield
        finally:
            logging.disable(users_level)


def _pass_on(result: Any) -> Any:
    return result


def _result_of(future: Any) -> Any:
    from distributed import KilledWorker

    if future.status == "cancelled":
        raise PopfitError("the scheduler dropped the run's tasks; repeat the command to continue")
    try:
        return future.result()
    except KilledWorker:
        return KILLED


def _alive(result: Any, description: str) -> Any:
    if result is KILLED:
        raise PopfitError(
            f"{description}: a task keeps killing its workers, most often for lack of memory; give them more "
            "or lower --chunk-size. Finished blocks are kept"
        )
    return result


def write_block(store: Store, block: range, make: Callable[[range], Arrays]) -> None:
    store.write(block, make(block))
