import os
import pickle
import re
import socket
import subprocess
import sys
from contextlib import ExitStack
from importlib import metadata
from pathlib import Path

import dask
import pytest
from distributed import Client, LocalCluster

import popfit
from helpers import FEW, assert_one_line, write_text
from popfit.cluster.cluster_file import read_cluster_file
from popfit.cluster.connect import connect
from popfit.cluster.placement import Placement
from popfit.graphs.fit_job import FitJob
from popfit.graphs.fits import FitGraph
from popfit.graphs.inputs import file_inputs
from popfit.models.settings import FitSettings
from popfit.readers.catalogue import Entry
from popfit.readers.inputs import FileSummary
from popfit.readers.libraries import LibraryRef
from popfit.readers.options import Overrides
from popfit.stores.layout import blocks_of
from popfit.stores.store import Store
from popfit.support.numerics.cache import cache_folder

pytestmark = pytest.mark.slow

DEPLOY = Path(__file__).parents[2] / "deploy"
POISON = """
import os
from popfit.graphs import fit_tasks

def outcome(job, item, *rest, fit=fit_tasks.fit_item):
    return os._exit(1) if "poison" in item.name else fit(job, item, *rest)

fit_tasks.fit_item = outcome
"""


def local_cluster(workers, **options):
    return LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", **options
    )


def test_a_scheduler_with_tls_gives_the_local_result():
    command = [
        sys.executable,
        DEPLOY / "check.py",
        "tls",
        "--methods=gaspex",
        "--galaxies=2",
        "--atlas-size=100",
    ]
    # The script's workers would otherwise compile into a cache of their own.
    environment = os.environ | {"NUMBA_CACHE_DIR": str(Path(cache_folder()).parents[1])}
    result = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert (result.returncode, result.stdout) == (0, "tls: every store equals the local one\n"), result.stderr


@pytest.mark.parametrize(
    ("kind", "directive"), [("slurm", "#SBATCH"), ("pbs", "#PBS"), ("sge", "#$ -S /bin/bash")]
)
def test_each_queue_file_gives_a_complete_job_script(kind, directive):
    described = read_cluster_file(DEPLOY / f"{kind}.toml")
    options = described.queue_arguments()
    for name in ("scheduler_options", "security", "shared_temp_directory", "log_directory"):
        del options[name]
    script = described.queue_class().job_cls("tls://127.0.0.1:1", name="w", **options).job_script()
    wanted = [
        directive,
        "RETIRE_AT=$(($(date +%s) + 6336))",
        "--local-directory",
        "--nthreads 1",
        "--nworkers 16",
    ]
    assert [
        part for part in [*wanted, "OPENBLAS_NUM_THREADS=1", "NUMBA_CACHE_DIR="] if part not in script
    ] == []
    assert subprocess.run(["bash", "-n"], input=script, text=True).returncode == 0


def test_a_misspelt_key_of_a_cluster_file_gets_the_right_one(cli, tmp_path):
    (tmp_path / "c.toml").write_text((DEPLOY / "slurm.toml").read_text().replace("walltime =", "waltime ="))
    assert_one_line(
        cli("atlas", tmp_path / "a.zarr", "--cluster", tmp_path / "c.toml"), 2, "c.toml", "'walltime'"
    )


def test_a_spectrum_that_kills_its_worker_is_set_aside(tmp_path, mock):
    files = [write_text(tmp_path / f"{name}.txt", *mock) for name in ("a", "poison", "z")]
    (tmp_path / "poison.py").write_text(POISON)
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),  # restarts may be slow
        local_cluster(2, preload=[str(tmp_path / "poison.py")]) as cluster,
    ):
        fits = popfit.fit(files, tmp_path / "f.zarr", scheduler=cluster.scheduler_address, **FEW)
    assert (fits["status"].values[:, 0] == "ok").tolist() == [True, False, True]
    reported = popfit.status(tmp_path / "f.zarr")
    assert reported["name"].item() == "poison.txt"
    assert "kills its worker" in reported["status"].item()


def test_a_local_worker_that_is_slow_to_restart_is_kept():
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "1ms"}), ExitStack() as stack:
        client = connect(Placement(workers=1), stack)
        first = client.submit(os.getpid, pure=False).result()
        client.submit(lambda: os.getpid() == first and os._exit(1)).result(timeout=60)
        assert client.submit(os.getpid, pure=False).result(timeout=60) != first


def test_workers_that_cannot_do_the_work_get_a_message(cli, tmp_path):
    def run_another_version():
        metadata.version = lambda name: "0.0.1"

    with local_cluster(0) as cluster, Client(cluster, set_as_default=False) as client:
        there = ("--size", 5, "--scheduler", cluster.scheduler_address)
        assert_one_line(cli("atlas", tmp_path / "a.zarr", *there, "--wait", 1), 1, "no worker arrived")
        cluster.scale(1)
        client.wait_for_workers(1)  # or a slow start would add a message
        assert_one_line(
            cli("atlas", "memory://unshared.zarr", *there), 1, "cannot see memory://unshared.zarr"
        )
        client.run(run_another_version)
        assert_one_line(cli("atlas", tmp_path / "a.zarr", *there), 1, "runs popfit 0.0.1")


def test_a_scheduler_that_is_not_there_gets_a_message(cli, tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        result = cli("atlas", tmp_path / "a.zarr", "--scheduler", address, "--wait", 1)
    assert_one_line(result, 1, "cannot reach", address)


def test_the_graph_of_a_million_spectra_stays_under_dasks_warning():
    entries = [Entry(f"/survey/plates/spec-{index:07d}.fits") for index in range(1_000_000)]
    source = file_inputs(entries, [FileSummary({}, False, 0, "0")] * len(entries), Overrides())
    graph = FitGraph(FitJob(LibraryRef.find(None), FitSettings()), source)
    blocks = blocks_of(source.length, graph.layout.chunk)
    store = Store("/survey/fits.zarr", "run", source.length, graph.layout.chunk)
    # Blocks are submitted one by one, and Dask warns of a submission above 10 MB.
    assert max(len(pickle.dumps(graph.block(store, block).dask)) for block in blocks[::100]) < 1e5


@pytest.mark.parametrize("script", sorted(DEPLOY.glob("*.sh")), ids=lambda path: path.name)
def test_the_scripts_need_nothing_that_macos_lacks(script):
    """Its bash is 3.2, and its tools are BSD's."""
    code = [line for line in script.read_text().splitlines() if not line.lstrip().startswith("#")]
    newer = r"mapfile|readarray|declare -A|readlink -f|-addext|flock|nproc(?!.*getconf)|wait -n"
    assert [line for line in code if re.search(newer, line)] == []
