"""Runs a study through each set-up on this machine, and compares it with a local run.

    python deploy/check.py [tls] [mpi] [slurm] [hosts] [--OPTION=VALUE...]

mpi needs mpirun and popfit's mpi extra. slurm needs root, Debian's slurm-wlm and munge, and the jobqueue
extra; it starts a one-node Slurm of its own on loopback, whose two-core jobs the study must outlast three
times, with a job always running or queued and no error in a retired job's log. It refuses to start unless
the host's name resolves to loopback. hosts needs root and iproute2; it makes three network namespaces,
joined only to each other, and cuts one worker host off for a while. Both leave the machine's configuration
alone. Options go to popfit study; on a slow machine, --realisations=2 is enough.
On a busy one, POPFIT_CHECK_MINUTES=3 gives Slurm's jobs the time to start.
"""

import ipaddress
import json
import os
import re
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import xarray as xr

HERE = Path(__file__).resolve().parent
STUDY = ["--atlas-size", "600", "--galaxies", "4", "--realisations", "2", "--no-report", "--no-progress"]
LONG = ["--galaxies", "100", "--realisations", "10", "--scan", "refine", "--chunk-size", "1"]
WALLTIME = 60 * int(os.environ.get("POPFIT_CHECK_MINUTES", "1"))  # seconds; Slurm counts whole minutes
CUT = 50  # seconds; Dask drops a silent connection after 30
SLURM_CONF = """\
ClusterName=popfit
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SlurmdParameters=config_overrides
ReturnToService=2
MinJobAge=86400
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=8000
PartitionName=local Nodes={host} Default=YES State=UP
"""


def run(*command: object, folder: Path) -> None:
    subprocess.run([str(word) for word in command], cwd=folder, check=True, stdout=subprocess.DEVNULL)


@contextmanager
def background(*command: object, folder: Path) -> Iterator[None]:
    with (folder / "services.log").open("ab") as log:
        process = subprocess.Popen(
            [str(word) for word in command], stdout=log, stderr=log, start_new_session=True
        )
    try:
        yield
    finally:
        os.killpg(process.pid, signal.SIGTERM)
        process.wait()


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def tls(folder: Path, study: list[str]) -> None:
    run(HERE / "tls.sh", "keys", folder / "keys", folder=folder)
    with (
        background(HERE / "tls.sh", "scheduler", folder / "keys", folder=folder),
        background(HERE / "tls.sh", "workers", folder / "keys", 2, folder=folder),
    ):
        run("popfit", *study, "--cluster", folder / "keys" / "cluster.toml", "--wait", 60, folder=folder)


def mpi(folder: Path, study: list[str]) -> None:
    os.environ.setdefault("MPIRUN", "mpirun --oversubscribe" + " --allow-run-as-root" * (os.geteuid() == 0))
    run(HERE / "mpi.sh", 3, *study, folder=folder)


class Job(NamedTuple):
    number: int
    submitted: int
    ended: int
    state: str


def loopback_host() -> str:
    """Return this host's short name. Slurm's daemons bind to whatever its name resolves to."""
    full = socket.gethostname()
    short = full.partition(".")[0]
    for name in (full, short):
        try:
            addresses = {str(found[4][0]) for found in socket.getaddrinfo(name, None)}
        except OSError:
            sys.exit(f"slurm: the host's name {name} does not resolve; it must resolve to loopback")
        beyond = sorted(address for address in addresses if not ipaddress.ip_address(address).is_loopback)
        require(
            not beyond,
            f"slurm: the host's name {name} resolves to {', '.join(beyond)}, where Slurm would listen; "
            "it must resolve to loopback only",
        )
    return short


def ended_jobs() -> list[Job]:
    """Wait for the queue to empty, and return Slurm's own record of every job."""
    deadline = time.monotonic() + WALLTIME
    while subprocess.check_output(["squeue", "--noheader"]):
        require(time.monotonic() < deadline, "the run left jobs in the queue")
        time.sleep(1)
    listing = subprocess.check_output(
        ["squeue", "--noheader", "--states=all", "--format=%i %V %e %T"],
        env=os.environ | {"SLURM_TIME_FORMAT": "%s"},
        text=True,
    )
    rows = map(str.split, listing.splitlines())
    return sorted(Job(int(number), int(start), int(end), state) for number, start, end, state in rows)


def job_faults(jobs: list[Job], logs: Path) -> Iterator[str]:
    """Yield what went wrong. Only the jobs that the run's end finds in the queue may be cancelled."""
    last_submission = max(job.submitted for job in jobs)
    for job in jobs:
        if job.state == "COMPLETED":
            lines = (logs / f"dask-worker-{job.number}.err").read_text().splitlines()
            errors = [line for line in lines if re.search(r"ERROR|CRITICAL|Traceback|error:", line)]
            yield from (f"job {job.number} logged: {line}" for line in errors)
        elif job.state != "CANCELLED" or job.ended < last_submission:
            yield f"job {job.number} ended as {job.state}"
        is_covered = any(other.submitted < job.ended < other.ended for other in jobs)
        if job.ended <= last_submission and not is_covered:
            yield f"no job was running or queued when job {job.number} ended"


def slurm(folder: Path, study: list[str]) -> None:
    host, key = loopback_host(), folder / "munge.key"
    key.write_bytes(secrets.token_bytes(128))
    key.chmod(0o600)
    (folder / "slurm.conf").write_text(
        SLURM_CONF.format(host=host, folder=folder, ports=[free_port(), free_port()])
    )
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    # deploy/slurm.toml, cut down to this machine. Its jobs are too short to compile the kernels, and so
    # take those of the local run.
    cluster = re.sub(r"(?m)^(interface|numba_cache).*\n", "", (HERE / "slurm.toml").read_text())
    changes = {"jobs": 2, "cores": 2, "memory": '"3GB"', "walltime": f'"00:{WALLTIME // 60:02}:00"'}
    for name, value in changes.items():
        cluster = re.sub(rf"(?m)^{name} = \S+", f"{name} = {value}", cluster)
    (folder / "slurm.toml").write_text(cluster)
    munge = [f"--{name}={folder}/munge.{name}" for name in ("socket", "pid-file", "log-file", "seed-file")]
    with ExitStack() as stack:
        for daemon in (
            ["munged", "-F", "--force", f"--key-file={key}", *munge],
            ["slurmctld", "-D"],
            ["slurmd", "-D"],
        ):
            stack.enter_context(background(*daemon, folder=folder))
            time.sleep(2)
        started = time.monotonic()
        run("popfit", *study, "--cluster", "slurm.toml", "--wait", 120, folder=folder)
        walltimes, jobs = (time.monotonic() - started) / WALLTIME, ended_jobs()
    faults = list(job_faults(jobs, folder / "popfit-logs"))
    require(not faults, "\n".join(faults))
    require(walltimes > 3, "the study took under three walltimes; raise --realisations")
    retired = sum(job.state == "COMPLETED" for job in jobs)
    print(f"slurm: {walltimes:.1f} walltimes, never without a job; {retired} of {len(jobs)} retired cleanly")


@contextmanager
def network(folder: Path) -> Iterator[list[str]]:
    """Namespaces for a scheduler and two hosts. The first holds the bridge, with a port for each other."""
    hub, *others = names = [f"popfit-{os.getpid()}-{role}" for role in ("scheduler", "a", "b")]
    with ExitStack() as stack:
        for name in names:
            run("ip", "netns", "add", name, folder=folder)
            stack.callback(run, "ip", "netns", "delete", name, folder=folder)
        steps = [f"{hub} link add net0 type bridge"]
        for n, name in enumerate(others):
            steps.append(f"{hub} link add port{n} type veth peer name net0 netns {name}")
            steps.append(f"{hub} link set port{n} master net0 up")
        for n, name in enumerate(names, 1):
            steps += [f"{name} address add 192.0.2.{n}/24 dev net0", f"{name} link set net0 up"]
            steps.append(f"{name} link set lo up")
        for step in steps:
            run("ip", "-n", *step.split(), folder=folder)
        yield names


def bytes_sent(namespace: str) -> int:
    [link] = json.loads(subprocess.check_output(["ip", "-n", namespace, "-j", "-s", "link", "show", "net0"]))
    return int(link["stats64"]["tx"]["bytes"])


def hosts(folder: Path, study: list[str]) -> None:
    keys, done = folder / "host-keys", folder / "hosts" / "fits.zarr" / "done" / "c"
    run(HERE / "tls.sh", "keys", keys, folder=folder)
    with network(folder) as (hub, *workers), ExitStack() as stack, ThreadPoolExecutor() as threads:
        on = {name: ["ip", "netns", "exec", name, "env", "POPFIT_INTERFACE=net0"] for name in (hub, *workers)}
        stack.enter_context(background(*on[hub], HERE / "tls.sh", "scheduler", keys, folder=folder))
        for name in workers:
            stack.enter_context(background(*on[name], HERE / "tls.sh", "workers", keys, 1, folder=folder))
        client = threads.submit(
            run, *on[hub], "popfit", *study, "--cluster", keys / "cluster.toml", "--wait", 60, folder=folder
        )
        while not (client.done() or len(list(done.glob("*"))) > 3):
            time.sleep(0.5)
        run("ip", "-n", hub, "link", "set", "port1", "down", folder=folder)
        wait([client], CUT)
        run("ip", "-n", hub, "link", "set", "port1", "up", folder=folder)
        before, blocks = bytes_sent(workers[1]), len(list(done.glob("*")))
        client.result()
        since, blocks = bytes_sent(workers[1]) - before, len(list(done.glob("*"))) - blocks
    require(blocks > 0, "the fits ended before the host came back; raise --realisations")
    joined = (folder / "services.log").read_text().count("Register worker addr: tls://192.0.2.3")
    require(joined > 1, "the host that was cut off did not join again")
    print(f"hosts: one was cut off for {CUT} s, came back, and sent {since:,} bytes over {blocks} blocks")


def require(holds: bool, otherwise: str) -> None:
    if not holds:
        sys.exit(otherwise)


def assert_same(first: Path, second: Path) -> None:
    stores = sorted(store.name for store in first.glob("*.zarr"))
    for name in stores:
        xr.testing.assert_equal(xr.open_zarr(first / name).load(), xr.open_zarr(second / name).load())
    if not stores or (first / "table1.csv").read_bytes() != (second / "table1.csv").read_bytes():
        raise AssertionError(f"the tables of {first} and {second} differ")


def main(arguments: list[str]) -> None:
    names = [word for word in arguments if not word.startswith("--")]
    set_ups = {set_up.__name__: set_up for set_up in (tls, mpi, slurm, hosts)}
    is_long = bool({"slurm", "hosts"} & set(names or set_ups))
    options = [*STUDY, *LONG * is_long, *(word for word in arguments if word.startswith("--"))]
    if unknown := set(names) - set(set_ups):
        sys.exit(f"unknown set-up {unknown.pop()}; choose from {', '.join(set_ups)}")
    if "slurm" in (names or set_ups):
        loopback_host()  # before the long local run
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        run("popfit", "study", "local", *options, folder=folder)
        for name in names or set_ups:
            try:
                set_ups[name](folder, ["study", name, *options])
            except subprocess.CalledProcessError as error:
                logs = [*folder.glob("*.log"), *folder.glob("popfit-logs/*")]
                sys.exit("\n".join([*(log.read_text()[-3000:] for log in logs), str(error)]))
            assert_same(folder / "local", folder / name)
            print(f"{name}: every store equals the local one", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
