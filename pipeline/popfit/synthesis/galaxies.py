"""Galaxies of the atlas, by index."""

from popfit.support.numerics.arrays import Arrays
from popfit.synthesis.history import HISTORIES
from popfit.synthesis.priors import draw_parameters
from popfit.synthesis.settings import AtlasSettings
from popfit.synthesis.spectra import Synthesiser

# BLAS rounds a row differently in different company, so a galaxy is always made with the same others.
TILE = 500


def atlas_tile(synthesiser: Synthesiser, settings: AtlasSettings, first: int) -> Arrays:
    """Draw and synthesise the ``TILE`` galaxies that start at index ``first``."""
    parameters = draw_parameters(settings.priors, settings.seed, first, first + TILE)
    return parameters | synthesiser.galaxies(
        HISTORIES[settings.history](parameters, synthesiser.library.ages),
        parameters["metallicity_true"],
        parameters["tau_v"],
        parameters["mu"],
        parameters["sigma_v_true"],
    )
