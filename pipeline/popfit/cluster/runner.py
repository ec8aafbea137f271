"""Running graphs, a few blocks at a time, on a cluster or in this process."""

import logging
import queue
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from functools import cache
from importlib import metadata
from itertools import islice
from typing import Any, TypeVar

import dask
from dask.delayed import Delayed
from dask.local import get_sync
from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)
from threadpoolctl import ThreadpoolController

from popfit.cluster.connect import connect
from popfit.cluster.placement import Placement
from popfit.errors import PopfitError, one_line
from popfit.files.locations import exists
from popfit.files.passing import patiently
from popfit.numerics.arrays import Arrays
from popfit.numerics.cache import announce_compiling, compiled_since
from popfit.stores.store import Store
from popfit.version import __version__

log = logging.getLogger("popfit")
Key = TypeVar("Key")

KILLED = object()  # stands for the result of a graph whose workers kept dying
_RESCUE_PARTS = 8
_WATCH_SECONDS = 600


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


class _Call:
    """A function with its plain arguments, which Dask would otherwise search for tasks item by item."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.function, self.arguments = function, arguments

    def __call__(self, *results: Any) -> Any:
        # Threads inside a task would fight the other workers, and change how sums are rounded.
        with _thread_pools().limit(limits=1):
            return patiently(lambda: self.function(*self.arguments, *results))


def task(function: Callable[..., Any], *arguments: Any, after: Sequence[Delayed] = ()) -> Delayed:
    """``function(*arguments, *results of after)``, delayed."""
    key = f"{function.__name__.strip('_')}-{uuid.uuid4().hex}"
    return dask.delayed(_Call(function, arguments), name=key + "-call", pure=False)(*after, dask_key_name=key)


def computed_here(graph: Delayed) -> Any:
    """``graph.compute`` would first import the distributed scheduler, to look for a client."""
    return get_sync(dict(graph.dask), graph.key)


class Runner:
    """Starts its cluster only when there is work for it."""

    def __init__(self, placement: Placement) -> None:
        self._placement = placement
        self._stack = ExitStack()
        self._client: Any = None
        self._in_process = False
        self._needed: list[str] = []
        self._began = time.time()

    def __enter__(self) -> "Runner":
        return self

    def __exit__(self, *error: Any) -> None:
        logging.disable(logging.CRITICAL)  # Dask reports each cancelled task of an interrupted run
        try:
            self._stack.close()
        finally:
            logging.disable(logging.NOTSET)

    def prefer_in_process(self, small: bool) -> None:
        """Work that takes less time than starting workers is done here, unless the user placed it."""
        self._in_process = small and self._placement.is_default and self._client is None

    def require_paths(self, *urls: str) -> None:
        """Before more work is submitted, check that the workers see these too."""
        self._needed += urls

    @property
    def threads(self) -> int:
        return 1 if self._in_process else max(self._wait_for_workers(), 1)

    @property
    def client(self) -> Any:
        if self._client is None:
            self._client = connect(self._placement, self._stack)
            if self._placement.is_remote:
                self._wait_for_workers()
                self._check_versions()
        return self._client

    def _wait_for_workers(self) -> int:
        client, started = self.client, time.monotonic()
        announced = False
        while not (threads := sum(self._ask(client.nthreads).values())):
            waited = time.monotonic() - started
            if waited > self._placement.patience:
                raise PopfitError(
                    f"no worker arrived within {self._placement.patience:g} s (--wait); check the queue, the "
                    f"workers' logs, and that they can reach {client.scheduler.address}"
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
        # A standard function, since a worker may have no popfit to import one from.
        answers = self._ask(self._client.run, metadata.version, "popfit", on_error="return")
        for worker, version in answers.items():
            if isinstance(version, ImportError) or (isinstance(version, str) and version != __version__):
                has = f"runs popfit {version}" if isinstance(version, str) else "has no popfit"
                raise PopfitError(
                    f"worker {worker} {has}, but this is popfit {__version__}; use one environment"
                )

    def _check_paths(self) -> None:
        needed, self._needed = self._needed, []
        for url in needed if self._placement.is_remote or any("://" in url for url in needed) else ():
            for worker, seen in self._ask(self.client.run, exists, url, on_error="return").items():
                if seen is False:
                    raise PopfitError(
                        f"worker {worker} cannot see {url}; use a path or URL that all workers share"
                    )

    def _relay_compiling(self) -> None:
        """Nobody sees a worker's own messages. A long run stops looking, to spare a shared file system."""
        if time.time() - self._began < _WATCH_SECONDS and compiled_since(self._began):
            announce_compiling()

    def stream(self, graphs: Iterable[tuple[Key, Delayed]]) -> Iterator[tuple[Key, Any]]:
        """Each graph's result, or ``KILLED``, as it finishes. The scheduler never holds them all."""
        if self._in_process:
            yield from ((key, computed_here(graph)) for key, graph in graphs)
            return
        from distributed import KilledWorker

        waiting, running = enumerate(graphs), dict[Any, Key]()
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        window, checked = 0, -float("inf")
        try:
            while True:
                if time.monotonic() - checked > 2:
                    window, checked = 2 * self.threads + 2, time.monotonic()
                    self._check_paths()
                    self._relay_compiling()
                for position, (key, graph) in islice(waiting, max(window - len(running), 0)):
                    future = self.client.compute(graph, priority=-position, optimize_graph=False)
                    running[future] = key
                    future.add_done_callback(finished.put)
                if not running:
                    return
                try:
                    future = finished.get(timeout=1)
                except queue.Empty:
                    continue
                if future.status == "cancelled":
                    raise PopfitError("the scheduler dropped the run's tasks; repeat the command to continue")
                try:
                    result = future.result()
                except KilledWorker:
                    result = KILLED
                yield running.pop(future), result
                future.release()
        finally:
            for future in running:
                future.release()

    def gather(
        self, description: str, graphs: Sequence[Delayed], advance: Callable[[int], None] | None = None
    ) -> list[Any]:
        """``advance`` is that of a bar which spans several calls."""
        with nullcontext(advance) if advance else self.bar(description, len(graphs)) as step:
            results = {}
            for index, result in self.stream(enumerate(graphs)):
                results[index] = _alive(result, description)
                step(1)
        return [results[index] for index in range(len(graphs))]

    def isolate(
        self, items: range, graph: Callable[[range], Delayed], instead: Callable[[int], Any]
    ) -> list[Any]:
        """Results for ``items`` whose graph killed its workers; ``instead`` gives those of the culprits.

        Parts run one at a time, because Dask blames every task that a dying worker held.
        """
        results = []
        step = -(-len(items) // _RESCUE_PARTS)
        for part in (items[start : start + step] for start in range(0, len(items), step)):
            [(_, result)] = self.stream([(part, graph(part))])
            if result is KILLED:
                result = [instead(part[0])] if len(part) == 1 else self.isolate(part, graph, instead)
            results += result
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
        if not self._in_process:
            self._wait_for_workers()  # a failure to start is then not drawn under an empty bar
        with display if self._placement.progress else nullcontext():  # older rich leaves a blank line
            line = display.add_task(description, total=total, completed=done)
            yield lambda amount: display.advance(line, amount)


def _alive(result: Any, description: str) -> Any:
    if result is KILLED:
        raise PopfitError(
            f"{description}: a task keeps killing its workers, most often for lack of memory; give them more "
            "or lower --chunk-size. Finished blocks are kept"
        )
    return result


def write_block(store: Store, block: range, make: Callable[[range], Arrays]) -> None:
    store.write(block, make(block))
