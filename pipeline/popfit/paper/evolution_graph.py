"""The graphs of the chemical evolution test."""

from functools import partial

import numpy as np

from popfit.cluster.runner import Runner, write_block
from popfit.cluster.tasks import task
from popfit.graphs.atlas import check_library
from popfit.graphs.fit_job import FitJob
from popfit.graphs.fit_store import written_fits
from popfit.graphs.mocks import mock_layout, noisy_spectra
from popfit.graphs.synthetic_inputs import mocks_graph
from popfit.paper.evolving_galaxies import NAMES, evolving_galaxies
from popfit.paper.residuals_graph import check_fitted
from popfit.readers.libraries import LibraryRef
from popfit.stores.creation import writable_store
from popfit.stores.store import open_store
from popfit.support.numerics.arrays import Arrays
from popfit.synthesis.noise import Noise
from popfit.synthesis.settings import AtlasSettings, MockSettings
from popfit.synthesis.spectra import Synthesiser


def _make_mocks(library: LibraryRef, noise: Noise, settings: MockSettings, block: range) -> Arrays:
    wavelength = AtlasSettings(wavelength_range=settings.wavelength_range).wavelength
    galaxies = evolving_galaxies(Synthesiser(library.load(), wavelength))
    return galaxies | noisy_spectra(noise, settings, np.array(block), galaxies["flux"])


def _write_mocks(
    runner: Runner, url: str, library: LibraryRef, settings: MockSettings, overwrite: bool
) -> None:
    wavelength = AtlasSettings(wavelength_range=settings.wavelength_range).wavelength
    check_library(library.load(), settings.wavelength_range)
    noise = Noise(wavelength, settings.seed, settings.error_curve)
    layout = mock_layout(settings, np.arange(len(NAMES)), wavelength, library.load().ages, noise, len(NAMES))
    layout.blocked["metallicity_history"] = ("galaxy", "age")
    layout.identity |= {"atlas": "chemical evolution", "library_checksum": library.checksum}
    layout.notes = library.describe()
    with writable_store(url, layout, overwrite) as store:
        runner.require_paths(*library.paths)
        make = partial(_make_mocks, library, noise, settings)
        runner.fill(store, "Z(t) mocks", lambda block: task(write_block, store, block, make))
        store.finish()


def write_evolution(
    runner: Runner, folder: str, library: LibraryRef, mocks: MockSettings, job: FitJob, overwrite: bool
) -> str:
    """Returns the store of the fits."""
    spectra, fits = (f"{folder}/evolution-{kind}.zarr" for kind in ("mocks", "fits"))
    _write_mocks(runner, spectra, library, mocks, overwrite)
    with written_fits(runner, fits, mocks_graph(job, spectra, None), overwrite, "Z(t) fits"):
        check_fitted(fits, open_store(fits, lazy=False))
        return fits
