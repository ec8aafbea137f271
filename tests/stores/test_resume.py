"""Runs that are killed, interrupted or cannot write, and what a rerun makes of them."""

import errno
import json
import random
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress

import fsspec
import numpy as np
import psutil
import pytest
import xarray as xr
import zarr

import popfit
from helpers import FEW, FEW_FLAGS, assert_one_line, assert_same_store, write_text
from popfit.cli.main import run
from popfit.stores import lock, store

pytestmark = pytest.mark.slow

SPECTRA = 48


@pytest.fixture(scope="module")
def command(small_atlas):
    """A fit of many small blocks, less its output."""
    mocks = small_atlas.with_name("many.zarr")
    popfit.mocks(small_atlas, mocks, galaxies=SPECTRA // 4, realisations=2)
    return ["fit", mocks, *FEW_FLAGS, "--chunk-size", 1, "--no-progress", "-o"]


@pytest.fixture(scope="module")
def undisturbed(command, tmp_path_factory, on_worker):
    path = tmp_path_factory.mktemp("undisturbed") / "fits.zarr"
    assert run(list(map(str, [*command, path, *on_worker]))) == 0
    return path


def start(*arguments):
    line = [sys.executable, "-m", "popfit", *map(str, arguments)]
    # Tests run in a shell's background ignore SIGINT, and a child would inherit that.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return psutil.Popen(
            line, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, start_new_session=True
        )
    finally:
        signal.signal(signal.SIGINT, before)


def finished_blocks(path):
    """When each was marked done."""
    return {file.name: file.stat().st_mtime_ns for file in path.glob("done/c/*") if file.name.isdecimal()}


def wait_for(condition, process):
    while not condition():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.005)


def signal_all(process, number):
    family = [process, *process.children(recursive=True)]
    for member in family:
        with suppress(psutil.Error):
            member.send_signal(number)
    return process.communicate()[1]


def assert_rerun_completes(cli, command, path, undisturbed, *placement):
    before = finished_blocks(path)
    assert cli(*command, path, *placement)[0] == 0
    assert_same_store(path, undisturbed)
    assert before.items() <= finished_blocks(path).items()
    assert not list(path.parent.glob("*.lock"))


def test_a_study_killed_at_random_moments_ends_as_an_undisturbed_one(tmp_path, cli, on_worker):
    options = ["--atlas-size", 12, "--galaxies", 3, "--realisations", 1, "--chunk-size", 1]
    options += ["--methods", "gaspex", "--no-report"]
    calm, killed, rng = tmp_path / "calm", tmp_path / "killed", random.Random(5)
    assert cli("study", calm, *options, *on_worker)[0] == 0
    kept = {}
    for sign in ("atlas.zarr", "atlas.zarr/done/c", "mocks.zarr/done/c", "fits.zarr/done/c"):
        process = start("study", killed, *options, "--workers", 1)
        wait_for((killed / sign).exists, process)
        time.sleep(rng.uniform(0, 0.05))
        signal_all(process, signal.SIGKILL)
        kept = {
            (s.name, block): when for s in killed.glob("*.zarr") for block, when in finished_blocks(s).items()
        } | kept
    assert not (killed / "table1.csv").exists()
    assert cli("study", killed, *options, *on_worker)[0] == 0
    for name in ("atlas", "mocks", "fits", "residuals"):
        assert_same_store(calm / f"{name}.zarr", killed / f"{name}.zarr")
    assert (calm / "table1.csv").read_bytes() == (killed / "table1.csv").read_bytes()
    assert all(finished_blocks(killed / name)[block] == when for (name, block), when in kept.items())


@pytest.mark.filterwarnings("ignore:Failed to open Zarr store with consolidated")
def test_ctrl_c_leaves_a_store_that_cannot_pass_for_finished(cli, command, undisturbed, tmp_path, on_worker):
    path = tmp_path / "fits.zarr"
    process = start(*command, path, "--workers", 1)
    wait_for(lambda: len(finished_blocks(path)) >= 2, process)
    messages = signal_all(process, signal.SIGINT)
    assert (process.returncode, "interrupted" in messages, "Traceback" in messages) == (130, True, False), (
        messages
    )

    bare = xr.open_zarr(path).load()
    waiting = bare.isel(galaxy=-1)
    assert (bare.attrs["state"], bool(waiting["done"])) == ("unfinished", False)
    assert (waiting["status"] == "pending").all() and waiting["mass_formed"].isnull().all()
    with pytest.raises(popfit.PopfitError, match="unfinished"):
        popfit.open(path)
    assert_one_line(cli("residuals", path), 1, "unfinished")
    progress = popfit.status(path).squeeze("store")
    done = 4 * len(finished_blocks(path))
    assert (progress["n_done"], progress["n_pending"], progress["writer"]) == (done, SPECTRA - done, "")
    assert "repeat the command" in cli("status", tmp_path)[1]
    assert_one_line(cli(*command, path, "--dust", "ccm"), 1, 'dust was "cf00" and is now "ccm"')
    assert_rerun_completes(cli, command, path, undisturbed, *on_worker)


def test_a_killed_worker_costs_nothing_and_a_second_writer_is_refused(cli, command, undisturbed, tmp_path):
    path = tmp_path / "fits.zarr"
    process = start(*command, path, "--workers", 2)
    wait_for(lambda: finished_blocks(path), process)
    process.suspend()
    family = [process, *process.children(recursive=True)]
    listening = {
        link.laddr.ip for member in family for link in member.net_connections() if link.status == "LISTEN"
    }
    assert listening == {"127.0.0.1"}
    assert_one_line(cli(*command, path, "--overwrite"), 1, "another run", process.pid)
    assert str(process.pid) in cli("status", path)[1]
    max(family[1:], key=lambda member: member.memory_info().rss).kill()
    process.resume()
    messages = [line for line in process.communicate()[1].splitlines() if not line.startswith("Compiling")]
    assert (messages, process.returncode) == ([], 0)
    assert_same_store(path, undisturbed)


def test_a_failed_write_loses_only_its_block(cli, tmp_path, monkeypatch):
    command, path = ["atlas", "--size", 40, "--chunk-size", 10], tmp_path / "atlas.zarr"
    assert cli(*command, tmp_path / "calm.zarr")[0] == 0
    write = zarr.Array.__setitem__

    def until_full(array, where, values):
        if array.basename == "flux" and where.start == 20:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(array, where, values)

    with monkeypatch.context() as patch:
        patch.setattr(zarr.Array, "__setitem__", until_full)
        assert_one_line(cli(*command, path), 1, path, "No space left")
    assert len(finished_blocks(path)) == 2
    assert_rerun_completes(cli, command, path, tmp_path / "calm.zarr")


def test_a_disk_that_is_too_small_is_noticed_first(cli, tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=10**9)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    assert_one_line(cli("study", tmp_path / "study"), 1, "needs about", "1 GB free")
    assert not list(tmp_path.rglob("*.zarr"))


def test_changed_inputs_and_library_are_named(cli, tmp_path, mock, data):
    files = [write_text(tmp_path / name, *mock) for name in ("a.txt", "b.txt")]
    command = ["fit", *files, "-o", tmp_path / "f.zarr", *FEW_FLAGS]
    assert cli(*command)[0] == 0
    assert_one_line(cli(*command, "--library", data / "bc03-stelib"), 1, "library")
    write_text(files[1], mock[0], 2 * mock[1], mock[2])
    assert_one_line(cli(*command), 1, "b.txt has changed")


@pytest.mark.filterwarnings("ignore:Object at notes.txt")
def test_overwrite_removes_only_what_popfit_made(cli, tmp_path):
    path, foreign = tmp_path / "atlas.zarr", tmp_path / "thesis"
    popfit.atlas(path, size=5)
    (path / "notes.txt").write_text("mine")
    assert popfit.atlas(path, size=6, overwrite=True).sizes["galaxy"] == 6
    foreign.mkdir()
    (foreign / "draft.tex").write_text("mine")
    assert_one_line(cli("atlas", foreign, "--size", 5, "--overwrite"), 1, "not a popfit store")
    assert (path / "notes.txt").read_text() == (foreign / "draft.tex").read_text() == "mine"


def test_a_lease_from_another_machine_holds_until_it_lapses(cli, tmp_path):
    path = tmp_path / "atlas.zarr"
    for age, code in ((5, 1), (lock.LEASE_SECONDS + 1, 0)):
        lease = {"host": "another-node", "pid": 1, "started": 0, "renewed": time.time() - age}
        (tmp_path / "atlas.zarr.lock").write_text(json.dumps(lease))
        assert cli("atlas", path, "--size", 5)[0] == code


def test_a_write_to_part_of_a_chunk_is_refused(small_atlas):
    with pytest.raises(AssertionError, match="one chunk"):
        store.Store(str(small_atlas), "", 700, 500).write(range(100), {})


def test_every_stage_works_on_an_fsspec_url(tmp_path):
    results = {}
    for folder in ("memory://run", str(tmp_path)):
        popfit.atlas(f"{folder}/atlas.zarr", size=20)
        popfit.mocks(f"{folder}/atlas.zarr", f"{folder}/mocks.zarr", galaxies=2, realisations=2)
        popfit.fit(f"{folder}/mocks.zarr", f"{folder}/fits.zarr", table=f"{folder}/fits.csv", **FEW)
        results[folder] = popfit.residuals(f"{folder}/fits.zarr", f"{folder}/residuals.zarr")
    xr.testing.assert_equal(*results.values())
    assert fsspec.filesystem("memory").cat("run/fits.csv") == (tmp_path / "fits.csv").read_bytes()
    np.testing.assert_array_equal(popfit.status("memory://run")["n_done"], [20, 8, 8, 6])
