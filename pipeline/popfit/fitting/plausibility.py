"""Results that more likely come from a misread file than from the galaxy."""

from popfit.fitting.problem import Solution
from popfit.models.spectrum import Spectrum

_HEAVIEST = 3e13  # M☉ formed; several times that of the largest galaxies
_LIGHTEST = 1.0
_AIR_TO_VACUUM_KMS = 83.0
_NEAR_KMS = 25.0
_LOWEST_CHI2 = 0.2  # per pixel


def doubts(solution: Solution, spectrum: Spectrum, has_mass: bool, n_pixels: int) -> list[str]:
    mass = solution.masses.sum()
    found = {
        "mass_too_high": has_mass and mass > _HEAVIEST,
        # Models are often given for one solar mass.
        "mass_too_low": has_mass and spectrum.kind == "flux" and mass < _LIGHTEST,
        "air_or_vacuum": not spectrum.medium_is_known
        and abs(abs(solution.velocity) - _AIR_TO_VACUUM_KMS) < _NEAR_KMS,
        "low_chi2": solution.chi2 < _LOWEST_CHI2 * n_pixels and not spectrum.at_library_resolution,
    }
    return [flag for flag, holds in found.items() if holds]
