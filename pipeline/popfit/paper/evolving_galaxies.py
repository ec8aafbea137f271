"""Four galaxies whose metallicity grows with time.

The paper gives its curves only as a figure. These are popfit's own, chosen to be plausible.
"""

import numpy as np

from popfit.support.numerics.arrays import Arrays
from popfit.synthesis.history import ssag_history
from popfit.synthesis.priors import PARAMETERS
from popfit.synthesis.spectra import Synthesiser

NAMES = ("early type", "spiral", "late spiral", "dwarf")
_GALAXIES = {
    "t_form": (13.0, 13.0, 12.0, 10.0),
    "gamma": (1.0, 0.25, 0.1, 0.0),
    "tau_v": (0.3, 1.0, 1.0, 0.5),
    "sigma_v_true": (220.0, 140.0, 100.0, 60.0),
}
# Z rises from its first value towards its last as 1 − exp(−t / timescale), in Z☉ and Gyr.
_FIRST_Z = 0.05
_LAST_Z = np.array([2.0, 1.3, 1.5, 0.6])
_TIMESCALE = np.array([0.7, 3.0, 12.0, 8.0])


def evolving_galaxies(synthesiser: Synthesiser) -> Arrays:
    """Build the four galaxies, with their parameters and metallicity histories."""
    ages = synthesiser.library.ages
    parameters = {name: np.full(len(NAMES), np.nan) for name in PARAMETERS}
    for name, value in {"burst_age": 1.0, "burst_duration": 0.1, "burst_amplitude": 0.0, "mu": 0.3}.items():
        parameters[name][:] = value
    parameters |= {name: np.array(values) for name, values in _GALAXIES.items()}
    elapsed = np.maximum(parameters["t_form"][:, None] - ages / 1e9, 0)
    metallicity = _FIRST_Z - (_LAST_Z[:, None] - _FIRST_Z) * np.expm1(-elapsed / _TIMESCALE[:, None])
    metallicity = np.clip(metallicity, *synthesiser.library.metallicities[[0, -1]])
    galaxies = synthesiser.galaxies(
        ssag_history(parameters, ages),
        metallicity,
        parameters["tau_v"],
        parameters["mu"],
        parameters["sigma_v_true"],
    )
    return parameters | galaxies | {"metallicity_history": metallicity}
