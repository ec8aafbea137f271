import numpy as np
import pytest

import popfit
from helpers import FEW, write_text


@pytest.fixture(scope="session")
def hostile_name():
    return "<img src=x onerror=alert(1)>\"'&amp;{{7}}.txt"


@pytest.fixture(scope="session")
def small_run(tmp_path_factory, mock, hostile_name):
    """Four files, fitted with Monte Carlo errors. Their S/N sort otherwise as text than as numbers."""
    folder, (wavelength, flux, _) = tmp_path_factory.mktemp("run"), mock
    (folder / "in").mkdir()
    noise = np.random.default_rng(0).normal(size=flux.size)
    for name, snr in {hostile_name: 20, "a.txt": 100, "b.txt": 2, "c.txt": 9}.items():
        error = np.full(flux.size, np.median(flux) / snr)
        write_text(folder / "in" / name, wavelength, flux + error * noise, error)
    popfit.fit(folder / "in", folder / "run.zarr", methods="tgaspex", errors="montecarlo", draws=10, **FEW)
    return folder / "run.zarr"
