"""What deploy/check.py demands of a run on Slurm. No daemon is started."""

import runpy
import socket
import subprocess
from pathlib import Path

import pytest

CHECK = runpy.run_path(str(Path(__file__).parents[2] / "deploy" / "check.py"))


def resolve_to(addresses, monkeypatch):
    def resolve(name, port):
        if not addresses:
            raise socket.gaierror
        return [(None, None, None, "", (address, 0)) for address in addresses]

    monkeypatch.setattr(socket, "gethostname", lambda: "node.example")
    monkeypatch.setattr(socket, "getaddrinfo", resolve)


@pytest.mark.parametrize("addresses", [["192.0.2.7"], ["127.0.0.1", "2001:db8::1"], []])
def test_it_starts_nothing_unless_the_hosts_name_is_loopback(addresses, monkeypatch, tmp_path):
    resolve_to(addresses, monkeypatch)
    monkeypatch.setattr(subprocess, "Popen", lambda *words, **options: pytest.fail(f"started {words}"))
    with pytest.raises(SystemExit, match="must resolve to loopback"):
        CHECK["main"](["slurm"])
    with pytest.raises(SystemExit, match="must resolve to loopback"):
        CHECK["slurm"](tmp_path, [])


def test_any_loopback_address_will_do(monkeypatch):
    resolve_to(["127.0.1.1", "::1"], monkeypatch)
    assert CHECK["loopback_host"]() == "node"


@pytest.mark.parametrize(
    ("submitted", "state", "log", "faults"),
    [
        (30, "COMPLETED", "INFO - End worker", []),
        (70, "COMPLETED", "", ["no job was running or queued when job 1 ended"]),
        (30, "TIMEOUT", "", ["job 1 ended as TIMEOUT"]),
        (30, "COMPLETED", "ERROR - died", ["job 1 logged: ERROR - died"]),
    ],
)
def test_it_finds_a_gap_a_time_limit_and_an_error(submitted, state, log, faults, tmp_path):
    (tmp_path / "dask-worker-1.err").write_text(log)
    jobs = [CHECK["Job"](1, 0, 50, state), CHECK["Job"](2, submitted, 90, "CANCELLED")]
    assert list(CHECK["job_faults"](jobs, tmp_path)) == faults
