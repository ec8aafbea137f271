"""Where the work runs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from popfit.support.options.checks import SWITCH, Check, count, deferred, number
from popfit.support.options.declare import PLACE

if TYPE_CHECKING:
    from popfit.cluster.cluster_file import ClusterFile

_WAIT_SECONDS = 120.0
_QUEUE_WAIT_SECONDS = 6 * 3600.0


@dataclass(frozen=True)
class Placement:
    workers: int | None = PLACE.option(
        None, "Local worker processes (one per core).", count(1, 1024), exclusive="place"
    )
    scheduler: Any = PLACE.option(  # Python callers may give a Client
        None,
        "The address of a running Dask scheduler, or its .json file.",
        Check(lambda name, value: value, placeholder="ADDRESS"),
        exclusive="place",
    )
    cluster: ClusterFile | None = PLACE.option(
        None,
        "A TOML file that describes a cluster; see deploy/.",
        deferred("popfit.cluster.cluster_file:cluster_option", "FILE"),
        exclusive="place",
    )
    wait: float | None = PLACE.option(
        None, "Seconds to wait for a worker (120; six hours in a batch queue).", number(1, 1e7)
    )
    dashboard: bool = PLACE.option(False, "Serve Dask's dashboard on 127.0.0.1:8787.", SWITCH)
    progress: bool = PLACE.option(False, "Show progress bars.", SWITCH, on_for_commands=True)

    @property
    def wait_seconds(self) -> float:
        """Seconds to wait for a worker."""
        queued = self.cluster is not None and self.cluster.kind != "scheduler"
        return self.wait or (_QUEUE_WAIT_SECONDS if queued else _WAIT_SECONDS)

    @property
    def is_remote(self) -> bool:
        return self.scheduler is not None or self.cluster is not None

    @property
    def is_default(self) -> bool:
        return self.workers is None and not self.is_remote and not self.dashboard
