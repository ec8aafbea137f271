import gc
import os
from pathlib import Path

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

import popfit
from popfit.calibration import learning
from popfit.readers.libraries import LibraryRef
from popfit.support.numerics.cache import announce_compiling

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_sessionstart(session):
    """Fill the cache of compiled kernels once, or each of pytest-xdist's processes would."""
    announce_compiling()  # it speaks once, and must not do so in a test of some other message
    if session.config.getoption("numprocesses", None) and not hasattr(session.config, "workerinput"):
        galaxy = popfit.atlas("memory://compiled.zarr", size=1).isel(galaxy=0)
        spectrum = galaxy["wavelength"].values, galaxy["flux"].values, np.full(galaxy["flux"].size, 1e-6)
        for scan in ("refine", "grid"):
            popfit.fit(spectrum, scan=scan, age_range=(1e9, 2e9), wavelength_range=(4000, 4500))
        popfit.survey(spectrum, wavelength_range=(4000, 4500))


def pytest_collection_finish():
    """Searching all that was imported for garbage, again and again, takes a tenth of the tests' time."""
    gc.set_threshold(50_000, 20, 100)


@pytest.fixture(scope="session", autouse=True)
def one_thread():
    """Tests run side by side, and BLAS threads would only fight."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def client():
    """A worker inside this process, for tests that are not about starting one."""
    options = {"n_workers": 1, "threads_per_worker": 1, "memory_limit": None, "protocol": "tcp"}
    # These timers would take turns from every later test.
    quiet = {
        "worker.profile.enabled": False,
        "admin.tick.interval": "1s",
        "admin.system-monitor.interval": "10s",
    }
    with (
        dask.config.set({f"distributed.{key}": value for key, value in quiet.items()}),
        LocalCluster(
            processes=False, host="127.0.0.1", dashboard_address="127.0.0.1:0", **options
        ) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.fixture(scope="module")
def brief_learning():
    """For modules that need a calibration, but do not judge its coverage."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(learning, "_EPOCHS", 10)
        yield


@pytest.fixture(scope="session")
def on_worker(client):
    return "--scheduler", client.scheduler.address


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("POPFIT_REFERENCE_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        complain = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        complain(f"no reference files at {folder}; set POPFIT_REFERENCE_DATA")
    return folder.resolve()


@pytest.fixture(scope="session")
def library():
    return LibraryRef.find(None).load()


@pytest.fixture(scope="session")
def stelib(data):
    return LibraryRef.find(data / "bc03-stelib").load()


@pytest.fixture(scope="session")
def small_atlas(tmp_path_factory):
    path = tmp_path_factory.mktemp("atlas") / "atlas.zarr"
    popfit.atlas(path, size=700, seed=3)
    return path


@pytest.fixture(scope="session")
def small_mocks(small_atlas):
    path = small_atlas.with_name("mocks.zarr")
    popfit.mocks(small_atlas, path, galaxies=6, realisations=2, seed=3)
    return path


@pytest.fixture(scope="session")
def mock(small_mocks):
    """Wavelength, flux and error of one noisy galaxy of 1e10 solar masses."""
    one = popfit.open(small_mocks).isel(galaxy=1, snr=1, realisation=0)
    return (
        one["wavelength"].values,
        1e10 * one["flux"].values.astype(float),
        1e10 * one["error"].values.astype(float),
    )


@pytest.fixture
def cli(capsys):
    """Runs a command in this process, and returns its exit code, output and messages."""
    from popfit.cli.main import run

    def invoke(*arguments):
        capsys.readouterr()
        code = run([str(argument) for argument in arguments])
        return code, *capsys.readouterr()

    return invoke


@pytest.fixture(scope="session")
def stars(small_atlas):
    """Wavelength and noiseless flux of one galaxy, with a median of a million."""
    galaxy = popfit.open(small_atlas)["flux"].isel(galaxy=3).sel(wavelength=slice(3600, 7000)).load()
    return galaxy["wavelength"].values, 1e6 * galaxy.values.astype(float) / float(galaxy.median())
