"""Writes a dozen made-up galaxies as SDSS would see them, for make example.

    python workflows/example_spectra.py FOLDER

They run from star-forming dwarfs to old giants, and one has an active nucleus.
"""

import sys
from pathlib import Path

import numpy as np
from astropy import units as u
from astropy.cosmology import Planck18
from astropy.table import Table

from popfit.calibration.observing import Mock, Telescope
from popfit.calibration.training import Instrument, TrainingSettings
from popfit.readers.libraries import LibraryRef

LOG_MASSES = np.linspace(9.4, 11.4, 12)
ACTIVE = 8  # the galaxy with a nucleus
CANDIDATES = 60  # for each galaxy
RESOLUTION_KMS = 65.0


def strangeness(mock: Mock, log_mass: float) -> float:
    """Compare a galaxy with the usual σ, metallicity, age and dust of nearby ones of that mass."""
    truth = mock.truth
    heavier = log_mass - 10.5
    departures = (
        (np.log10(truth["sigma_v"] / 130) - 0.27 * heavier) / 0.05,
        (truth["log_z_mass"] + 0.1 - 0.3 * heavier) / 0.2,
        (truth["log_age_light"] - 9.5 - 0.5 * heavier) / 0.25,
        (truth["a_v"] - 0.3) / 0.4,
    )
    return float(np.square(departures).sum())


def observe(number: int, redshift: float, log_mass: float) -> Mock:
    instrument = Instrument(*np.divide((3810, 9190, 1.36), 1 + redshift), RESOLUTION_KMS)
    settings = TrainingSettings(
        size=1,
        snr=(25, 25),
        instruments=(instrument,),
        selections=(),
        seed=100 + number,
        redshifts=(redshift,),
        nuclei=(0.3,) * (number == ACTIVE),
    )
    telescope = Telescope(LibraryRef.find(None).load(), settings, 0, None)
    candidates = (telescope.observe(index, "calzetti") for index in range(CANDIDATES))
    return min(candidates, key=lambda mock: strangeness(mock, log_mass))


def main(folder: Path, count: int = LOG_MASSES.size) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for number, log_mass in enumerate(LOG_MASSES[:count]):
        redshift = round(0.02 + 0.007 * number, 3)
        mock = observe(number, redshift, log_mass)
        [spectrum] = mock.galaxy.spectra
        dimming = (mock.galaxy.distance_mpc / Planck18.luminosity_distance(redshift).value) ** 2
        scale = 10**log_mass / mock.truth["mass_formed"] * dimming * u.Unit("erg / (s cm2 AA)")
        columns = {
            "wave_vac": spectrum.wavelength * u.AA,
            "flux": spectrum.flux * scale,
            "error": spectrum.error * scale,
        }
        header = {"REDSHIFT": redshift, "MW_EBV": 0.0, "SPEC_RES": 1960, "TRUEMASS": log_mass}
        Table(columns, meta=header).write(folder / f"galaxy{number:02d}.fits", overwrite=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
