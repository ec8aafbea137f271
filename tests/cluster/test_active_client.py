"""A client that the user's program has made is used where it can do the work."""

import os
from importlib import metadata

import pytest
import xarray as xr
from distributed import Client, LocalCluster, get_task_stream

import popfit
from popfit.cluster import runner, worker_checks
from popfit.cluster.placement import Placement
from popfit.cluster.tasks import task

USING, DECLINED = "Using the active Dask client", "not on the active Dask client"


@pytest.fixture
def active(client):
    with Client(client.scheduler.address) as default:
        yield default


def atlas_and_tasks(client, path):
    with get_task_stream(client) as tasks:
        atlas = popfit.atlas(path, size=3)
    return atlas.compute(scheduler="sync"), [t for t in tasks.data if "write_block" in str(t["key"])]


def test_it_is_used_named_and_left_open(client, tmp_path, caplog):
    alone, tasks = atlas_and_tasks(client, tmp_path / "alone.zarr")
    assert not tasks
    assert "active" not in caplog.text
    with Client(client.scheduler.address) as active:
        shared, tasks = atlas_and_tasks(active, tmp_path / "shared.zarr")
        assert active.submit(abs, -1).result() == 1
    assert tasks
    assert caplog.text.count(f"{USING}, at {client.scheduler.address}") == 1
    xr.testing.assert_equal(alone, shared)


@pytest.mark.parametrize("place", [{"workers": 1}, {"scheduler": "elsewhere.json"}])
def test_workers_or_scheduler_wins(place, active, client, monkeypatch, caplog):
    asked = []
    monkeypatch.setattr(runner, "connect", lambda placement, stack: asked.append(placement) or client)
    with runner.Runner(Placement(**place)) as running:
        assert running.client is client
    assert asked == [Placement(**place)]
    assert "active" not in caplog.text


def lacking(name):
    raise metadata.PackageNotFoundError(name)


def outdated(name):
    return "0.0.1"


def blind(url):
    return False


@pytest.mark.parametrize(
    ("owner", "name", "answer", "reason"),
    [
        (metadata, "version", lacking, "has no popfit"),
        (metadata, "version", outdated, "runs popfit 0.0.1"),
        (worker_checks, "exists", blind, "cannot see"),
    ],
)
def test_workers_that_cannot_do_the_work_leave_it_to_this_machine(
    owner, name, answer, reason, active, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(owner, name, answer)
    with get_task_stream(active) as tasks, runner.Runner(Placement()) as running:
        running.prefer_in_process(True)
        running.require_paths(str(tmp_path))
        assert running.gather("pid", [task(os.getpid)]) == [os.getpid()]
    assert tasks.data == []
    assert (caplog.text.count(DECLINED), caplog.text.count(USING)) == (1, 0)
    assert reason in caplog.text


def test_a_client_without_workers_is_not_waited_for(caplog):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with (
        LocalCluster(n_workers=0, processes=False, **loopback) as cluster,
        Client(cluster),
        runner.Runner(Placement()) as running,
    ):
        running.prefer_in_process(True)
        assert running.gather("pid", [task(os.getpid)]) == [os.getpid()]
    assert f"{DECLINED}: it has no workers" in caplog.text


def test_a_fit_inside_a_task_does_not_wait_for_its_own_cluster(active, mock):
    def dust(spectrum):
        return float(popfit.fit(spectrum, methods="gaspex", sigma=100)["a_v"].item())

    spectra = [tuple(mock)] * sum(active.nthreads().values())
    found = [future.result(timeout=120) for future in active.map(dust, spectra, pure=False)]
    assert found == pytest.approx([dust(spectra[0])] * len(spectra))
