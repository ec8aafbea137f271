"""Appendix A: the angles between the ages of one metallicity, and the greedy choice of a basis."""

import numpy as np
from scipy.optimize import nnls

from popfit.errors import UsageError
from popfit.models.templates import TemplateGrid
from popfit.support.numerics.arrays import Arrays, Floats, Indices

YOUNGEST_YR = 1.78e5
OLDEST_YR = 13.75e9  # the two that the paper starts from
_SHOWN_STEPS = 25  # beyond the size in use, so that the plateau can be seen


def unit_vectors(spectra: Floats) -> Floats:
    """Return the spectra as unit vectors, in as few dimensions as there are spectra.

    Unit length keeps young stars from winning by their brightness.
    """
    spectra = np.asarray(spectra, float)
    return np.transpose(np.linalg.qr((spectra / np.linalg.norm(spectra, axis=1, keepdims=True)).T, mode="r"))


def angles(vectors: Floats) -> Floats:
    """Return the angle between each pair of unit vectors, in degrees.

    It comes from the chord, since the cosine of a small angle has lost most of its digits.
    """
    chords = np.array([np.linalg.norm(vectors - vector, axis=1) for vector in vectors])
    return np.degrees(2 * np.arcsin(np.minimum(chords / 2, 1)))


def greedy_basis(vectors: Floats, ages: Floats, size: int) -> tuple[Indices, Floats]:
    """Choose a basis greedily.

    Returns the members in the order of their choice, and the median S of the others once each has joined.
    S is the sum of squared residuals of a non-negative fit; the spectrum with the largest joins next.
    """
    young = int(np.abs(np.log(ages[:-1] / YOUNGEST_YR)).argmin())
    chosen = [young, young + 1 + int(np.abs(np.log(ages[young + 1 :] / OLDEST_YR)).argmin())]
    medians = [np.nan]
    while True:
        others = np.setdiff1d(np.arange(ages.size), chosen)
        basis = vectors[chosen].T
        misfit = np.array([nnls(basis, vectors[other], maxiter=50 * size)[1] ** 2 for other in others])
        medians.append(np.median(misfit) if others.size else np.nan)
        if len(chosen) >= size or not others.size:
            return np.array(chosen), np.array(medians)
        chosen.append(int(others[misfit.argmax()]))


def basis_arrays(grid: TemplateGrid, size: int) -> Arrays:
    """Compute the angles and the greedy basis of each metallicity.

    NaN stands where a metallicity lacks an age.
    """
    (tracks, ages) = grid.shape
    available = grid.available
    if size > (fewest := int(available.sum(axis=1).min())):
        raise UsageError(f"--size {size} is more than the {fewest} ages that {grid.library.name} offers")
    steps = min(max(size, _SHOWN_STEPS), fewest)
    low, high = grid.wavelength_range
    span = slice(
        np.searchsorted(grid.library.wavelength, low), np.searchsorted(grid.library.wavelength, high, "right")
    )
    arrays = {
        "angle": np.full((tracks, ages, ages), np.nan),
        "added_age": np.empty((tracks, steps)),
        "median_misfit": np.empty((tracks, steps)),
    }
    for track, columns in enumerate(map(np.flatnonzero, available)):
        vectors = unit_vectors(
            np.array([grid.combine(np.array([track * ages + c]), np.ones(1), span) for c in columns])
        )
        chosen, arrays["median_misfit"][track] = greedy_basis(vectors, grid.ages[columns], steps)
        arrays["added_age"][track] = grid.ages[columns[chosen]]
        arrays["angle"][track][np.ix_(columns, columns)] = angles(vectors)
    return arrays
