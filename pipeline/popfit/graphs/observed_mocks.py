"""What an observing plan changes in a store of mocks."""

import logging
from dataclasses import replace
from functools import lru_cache

import numpy as np

from popfit.errors import UsageError
from popfit.models.constants import MICROJANSKYS_PER_MAGGY
from popfit.models.library import STELLAR_REACH
from popfit.readers.filters import FiltersRef
from popfit.readers.libraries import LibraryRef
from popfit.schema.photometry import band_quantities
from popfit.schema.quantities import QUANTITIES
from popfit.stores.from_dataset import MOCK_DIMS
from popfit.stores.layout import Layout
from popfit.support.numerics.arrays import Arrays, Indices
from popfit.synthesis.observing_plan import MockObserver, ObservingPlan, band_errors, noisy_bands
from popfit.synthesis.settings import MockSettings

log = logging.getLogger("popfit")

_TYPICAL_SIGMA_KMS = 100.0
_MOST_BLURRED = 0.2
_OF_MASS = ("sfh", "mass_formed_true", "mass_stellar_true")
_LEAST_COVERED = 0.98  # of a band


def _filters(plan: ObservingPlan) -> FiltersRef:
    return FiltersRef.find((band for band, _ in plan.depths), plan.filter_folder)


def check_plan(plan: ObservingPlan, library: LibraryRef) -> None:
    """Refuse a plan that looks where the library has no light."""
    own = library.load()
    low, high = own.within_spectra(0, np.inf, own.available)
    first, last = plan.rest_wavelength[[0, -1]]
    covered = f"{own.name} covers only {low:.0f}–{high:.0f} Å"
    if first < low or last > high:
        raise UsageError(f"the instrument sees {first:.0f}–{last:.0f} Å at rest, and {covered}")
    ends = np.array([low, min(high, STELLAR_REACH)]) * (1 + plan.redshift)
    for band, curve in _filters(plan).load().items():
        if curve.share_within(*ends) < _LEAST_COVERED:
            at = curve.pivot / (1 + plan.redshift)
            raise UsageError(f"the band {band} lies at {at:.0f} Å at rest, beyond the model; {covered}")


def warn_of_blurred_library(plan: ObservingPlan, library: LibraryRef) -> None:
    own = library.load().resolution_kms(plan.rest_wavelength) ** 2
    is_blurred = (own > plan.resolution_kms**2 + _TYPICAL_SIGMA_KMS**2)[plan.is_fitted]
    if is_blurred.mean() > _MOST_BLURRED:
        log.warning(
            "In %.0f%% of the pixels the library's lines are broader than the instrument would see in a "
            "galaxy of %.0f km/s, so the library's resolution limits the forecast, above all for sigma_v",
            *(100 * is_blurred.mean(), _TYPICAL_SIGMA_KMS),
        )


def declare_plan(layout: Layout, plan: ObservingPlan) -> None:
    layout.identity["instrument"] = plan.identity
    layout.fixed["lsf_sigma"] = (("wavelength",), plan.resolution_kms)
    units = "erg/s/cm2/Angstrom" if plan.redshift else QUANTITIES["flux"].units
    declared = [
        replace(QUANTITIES["wavelength"], description="observed wavelength in vacuum"),
        replace(QUANTITIES["flux"], description="flux density, as observed", units=units),
        replace(QUANTITIES["error"], units=units),
        replace(
            QUANTITIES["snr"], description="mean flux / error per pixel, over the instrument's snr_range"
        ),
    ]
    for band, _ in plan.depths:
        declared += (pair := band_quantities(band)[:2])
        layout.blocked |= {quantity.name: MOCK_DIMS for quantity in pair}
    layout.declared |= {quantity.name: quantity for quantity in declared}


@lru_cache(maxsize=1)
def _observer(plan: ObservingPlan, library: LibraryRef) -> MockObserver:
    return MockObserver(plan, library.load(), _filters(plan).load())


def observed(
    plan: ObservingPlan, library: LibraryRef, settings: MockSettings, galaxies: Indices, truth: Arrays
) -> Arrays:
    """Give galaxies of the atlas their mass, their spectra without noise, and their bands with it."""
    flux, maggies = _observer(plan, library).observe(truth)
    values = truth | {name: truth[name] * 10**plan.log_mass for name in _OF_MASS} | {"flux": flux}
    pairs = zip(maggies, galaxies.tolist(), strict=True)
    noisy = np.array([noisy_bands(plan, own, settings.seed, n, settings.realisations) for own, n in pairs])
    shape = len(galaxies), len(settings.snr), settings.realisations
    for at, ((band, _), error) in enumerate(zip(plan.depths, band_errors(plan), strict=True)):
        for quantity, own in zip(band_quantities(band), (noisy[:, None, :, at], error), strict=False):
            values[quantity.name] = np.broadcast_to(own * MICROJANSKYS_PER_MAGGY, shape)
    return values
