"""Gas for a library that has none, and the young stars that ionise it, from the default library."""

from dataclasses import replace
from functools import cache

import numpy as np

from popfit.models.gas_grids import BIRTH_CLOUD_YR, GasGrids
from popfit.models.history import HISTORY_EDGES_YR
from popfit.models.library import Library
from popfit.models.resampling import Resampler, pixel_bounds, pixel_edges, source_edges
from popfit.models.tracks import track_shares
from popfit.support.numerics.arrays import Floats

_IONISING_YR = 3.2e6  # the hottest stars die at this age, so a library that starts later lacks them
# A fit's bins of age and a mock's are both made up of these. Every age would take gigabytes on XSL's pixels.
_EDGES_YR = np.union1d(HISTORY_EDGES_YR, 10 ** np.r_[6.2:6.9:0.2, 7.2:10:0.2])
_COMPARED_AGES = 5.0  # up to this many times a library's youngest


def with_gas(library: Library, lender: Library) -> Library:
    """Give ``library`` the gas of ``lender``, and its young stars too where it has none."""
    scale = _light_ratio(library, lender)

    @cache
    def read_gas() -> GasGrids:
        assert lender.read_gas
        grids = lender.read_gas()
        continuum = _resampler(library, lender).rows(grids.continuum)
        return replace(grids, lines=scale * grids.lines, continuum=continuum)

    if library.ages[0] <= _IONISING_YR:
        return replace(library, read_gas=read_gas, borrowed=f"the gas, from {lender.name}")
    joined = _with_young_stars(library, lender, scale)
    borrowed = f"the stars younger than {library.ages[0] / 1e6:.0f} Myr and their gas, from {lender.name}"
    return replace(joined, read_gas=read_gas, borrowed=borrowed)


def _light_ratio(library: Library, lender: Library) -> float:
    """Compare the optical light of the library's youngest SSPs with the lender's.

    An IMF with more dwarfs has less of it for each solar mass, and fewer ionising stars by about as much.
    """

    def light(one: Library) -> Floats:
        span = one.span(*library.default_range)
        widths = np.diff(pixel_edges(one.wavelength[span]).clip(*library.default_range))
        return np.einsum("zaq,q->za", one.flux[:, :, span], (widths / widths.sum()).astype(np.float32))

    nearest = np.abs(np.log(lender.ages / library.ages[:, None])).argmin(axis=1)
    theirs = _shares(library, lender) @ light(lender)[:, nearest]
    youngest = library.ages[library.available.any(axis=0)][0]
    is_compared = library.available & (library.ages <= max(_COMPARED_AGES * youngest, BIRTH_CLOUD_YR))
    return float(np.median((light(library) / theirs)[is_compared]))


def _shares(library: Library, lender: Library) -> Floats:
    """The library's metallicity × the lender's."""
    return track_shares(lender.metallicities, np.log10(library.metallicities)).T


def _resampler(library: Library, lender: Library) -> Resampler:
    """Take the lender's spectra to the library's pixels, and to its resolution where that is lower."""
    wavelength = library.wavelength
    excess = library.resolution_kms(wavelength) ** 2 - lender.resolution_kms(wavelength) ** 2
    return Resampler(source_edges(lender.wavelength), *pixel_bounds(wavelength), np.sqrt(excess.clip(0)))


def _with_young_stars(library: Library, lender: Library, scale: float) -> Library:
    young = lender.binned(np.flatnonzero(lender.age_edges[1:] < library.ages[0]), _EDGES_YR)
    shares = _shares(library, lender)
    resampler = _resampler(library, lender)
    flux = np.array(
        [resampler.rows(np.einsum("z,zaq->aq", scale * row, young.flux)) for row in shares], np.float32
    )
    # The mass that they have lost is scaled to meet the library's own, which may count remnants.
    first = library.available.argmax(axis=1)
    tracks = np.arange(first.size)
    lost_by_then = [
        np.interp(age, lender.ages, lost)
        for age, lost in zip(library.ages[first], shares @ (1 - lender.surviving), strict=True)
    ]
    loss_ratio = (1 - library.surviving[tracks, first]) / lost_by_then
    surviving = 1 - loss_ratio[:, None] * (shares @ (1 - young.surviving))
    present = np.broadcast_to(library.available.any(axis=1, keepdims=True), surviving.shape)
    return replace(
        library,
        ages=np.r_[young.ages, library.ages],
        flux=np.concatenate([flux, library.flux], axis=1),
        surviving=np.hstack([surviving, library.surviving]),
        present=np.hstack([present, library.available]),
        bin_edges=np.r_[young.age_edges, library.age_edges[1:]],
    )
