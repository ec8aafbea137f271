"""The TOML files that --cluster takes."""

import inspect
import re
import shlex
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import dask
from dask.utils import parse_timedelta

from popfit.cluster.retirement import LEAVE_BY, RETIRE_AT
from popfit.errors import PopfitError, UsageError, unknown
from popfit.support.files.text import read_toml
from popfit.support.options.checks import choose, count

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
_QUEUES = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster"}
_KEYS: dict[str, dict[str, type]] = {
    "queue": {"kind": str, "jobs": int, "numba_cache": str, "encrypt": bool, "jobqueue": dict},
    "scheduler": {"kind": str, "address": str, "tls": dict},
}
_TLS_KEYS = ("ca", "cert", "key")
_LOOPBACK = "127.0.0.1"
_RETIRING_SHARE = 0.12  # of the walltime
_RETIRING_SECONDS = 20.0  # at the least
# A worker that lacks this popfit must still start, so that the run can name the fault.
_PRELOAD = (
    "with __import__('contextlib').suppress(ImportError): from popfit.cluster.retirement import dask_setup"
)


@dataclass(frozen=True)
class ClusterFile:
    path: Path
    kind: str
    address: str = ""
    tls: dict[str, str] = field(default_factory=dict)
    jobs: int = 1
    numba_cache: str = ""
    encrypt: bool = True
    jobqueue: dict[str, Any] = field(default_factory=dict)

    def security(self) -> Any:
        from distributed import Security

        if not self.tls:
            return None
        ca, cert, key = (str(self.path.parent / Path(self.tls[name]).expanduser()) for name in _TLS_KEYS)
        for file in (ca, cert, key):
            if not Path(file).is_file():
                raise PopfitError(f"{self.path}: the TLS file {file} does not exist")
        return Security(tls_ca_file=ca, tls_client_cert=cert, tls_client_key=key, require_encryption=True)

    def queue_class(self) -> Any:
        try:
            import dask_jobqueue
        except ImportError:
            raise PopfitError(
                f"{self.path}: needs dask-jobqueue; install popfit with its jobqueue extra"
            ) from None
        return getattr(dask_jobqueue, _QUEUES[self.kind])

    @property
    def lifetime_seconds(self) -> float:
        """Seconds from a job's start until its workers retire."""
        walltime = walltime_seconds(self.jobqueue["walltime"])
        if own := re.search(r"--lifetime[= ]+(.+?)(?= -|$)", " ".join(self._worker_arguments)):
            with suppress(KeyError, IndexError, ValueError):  # it may be for the job's shell to work out
                return min(float(parse_timedelta(own[1].strip("'\""))), walltime)
        return walltime - max(_RETIRING_SHARE * walltime, min(_RETIRING_SECONDS, walltime / 2))

    @property
    def _worker_arguments(self) -> list[str]:
        return list(self.jobqueue.get("worker_extra_args", []))

    def _deadlines(self) -> list[str]:
        """Return the job's first lines, which tell its workers when to retire, unless the file does."""
        if any(argument.startswith("--lifetime") for argument in self._worker_arguments):
            return []
        halfway = (self.lifetime_seconds + walltime_seconds(self.jobqueue["walltime"])) / 2
        return [
            f"export {name}=$(($(date +%s) + {seconds:.0f}))"
            for name, seconds in ((RETIRE_AT, self.lifetime_seconds), (LEAVE_BY, halfway))
        ]

    def queue_arguments(self) -> dict[str, Any]:
        """Return dask-jobqueue's arguments: the file's options, with what popfit's workers need."""
        # The run's own TLS key reaches the workers as a file that only the user can read.
        options = {
            "processes": self.jobqueue["cores"],
            "shared_temp_directory": str(Path.cwd()),
        } | self.jobqueue
        exports = [f"export {name}={value}" for name, value in ONE_THREAD.items()]
        if self.numba_cache:
            exports.append(
                f'export NUMBA_CACHE_DIR="{self.numba_cache}"'
            )  # the job expands $TMPDIR and the like
        options["job_script_prologue"] = [
            *self._deadlines(),
            *options.get("job_script_prologue", []),
            *exports,
        ]
        directives = list(options.get("job_extra_directives", []))
        if self.kind == "sge" and not any(line.startswith("-S") for line in directives):
            options["job_extra_directives"] = [*directives, "-S /bin/bash"]  # SGE may ignore the #! line
        extra = self._worker_arguments
        # The flag would otherwise displace the preloads of the user's Dask configuration.
        for preload in [*dask.config.get("distributed.worker.preload", []), _PRELOAD]:
            extra += ["--preload", shlex.quote(preload)]
        scheduler = {"dashboard_address": f"{_LOOPBACK}:0", "dashboard": False} | options.get(
            "scheduler_options", {}
        )
        if "interface" not in options and not {"host", "interface"} & scheduler.keys():
            scheduler["host"] = _LOOPBACK
            extra += ["--host", _LOOPBACK]
        extra += ["--no-dashboard", "--dashboard-address", shlex.quote(f"{_LOOPBACK}:0")]
        return options | {
            "worker_extra_args": extra,
            "scheduler_options": scheduler,
            "security": self.encrypt or None,
        }


def walltime_seconds(walltime: Any) -> int:
    days, _, clock = str(walltime).rpartition("-")
    parts = clock.split(":")
    if len(parts) != 3 or not all(part.isdecimal() for part in [*parts, days or "0"]):
        raise UsageError(f"walltime must be written HH:MM:SS or D-HH:MM:SS, not {walltime!r}")
    return int(days or 0) * 86400 + sum(
        int(part) * unit for part, unit in zip(parts, (3600, 60, 1), strict=True)
    )


def _check_queue(cluster_file: ClusterFile) -> None:
    queue = cluster_file.queue_class()
    owners = [*queue.job_cls.__mro__[:2], queue.__mro__[1]]
    known = {name for owner in owners for name in inspect.signature(owner.__init__).parameters}
    known -= {
        "self",
        "security",
        "asynchronous",
        "loop",
        "n_workers",
        "job_cls",
        "job_kwargs",
        "base_class_kwargs",
    }
    for key in cluster_file.jobqueue.keys() - known:
        raise unknown("[jobqueue] key", key, sorted(known))
    if missing := [key for key in ("cores", "memory", "walltime") if key not in cluster_file.jobqueue]:
        raise UsageError(f"[jobqueue] lacks {' and '.join(missing)}")
    count(1, 10_000).convert("jobs", cluster_file.jobs)
    cluster_file.queue_arguments()


def read_cluster_file(path: Path) -> ClusterFile:
    content = read_toml(path)
    try:
        kind = choose("kind", content.get("kind", ""), [*_QUEUES, "scheduler"])
        types = _KEYS["queue" if kind in _QUEUES else "scheduler"]
        for key, value in content.items():
            if key not in types:
                raise unknown("key", key, types)
            if type(value) is not types[key]:
                raise UsageError(f"{key} must be of type {types[key].__name__}, not {value!r}")
        content["kind"] = kind
        cluster_file = ClusterFile(path.absolute(), **content)
        if kind in _QUEUES:
            _check_queue(cluster_file)
        elif not cluster_file.address or (cluster_file.tls and set(cluster_file.tls) != set(_TLS_KEYS)):
            raise UsageError(f"needs an address, and in [tls] exactly {', '.join(_TLS_KEYS)}")
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None
    return cluster_file


def cluster_option(name: str, value: Any) -> ClusterFile:
    return read_cluster_file(Path(value).expanduser())
