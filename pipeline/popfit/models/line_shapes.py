"""How wide emission lines are through an instrument, and a first guess at their motion."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from popfit.models.constants import SPEED_OF_LIGHT_KMS
from popfit.models.line_kernels import add_profiles, emission_scores
from popfit.models.parts import Columns
from popfit.models.solution import Mix
from popfit.models.views import View
from popfit.support.numerics.arrays import Floats, Indices, Mask

WIDEST_KMS = 1000.0
_HIDING_KMS = 300.0  # an instrument of a larger σ hides that of any galaxy's gas
_SHARPEST_SHARE = 0.2  # of the stated variance; a stated resolution is only an estimate
_SEARCH_KMS = 600.0
_START_WIDTHS_KMS = (50.0, 130.0, 300.0)
_LEAST_SCORE = 30.0  # noise alone gives about 20


class LineWidths(NamedTuple):
    """One number sets every width: the gas's σ², or if negative how much sharper the instrument is."""

    centres: Floats
    instrument: Floats  # variance at each line in (km/s)², less that of the pixels
    sharpest: float  # of those that the spectrum covers

    @classmethod
    def of(
        cls, centres: Floats, wavelength: Floats, pixel_width: Floats, resolution_kms: Floats
    ) -> "LineWidths":
        pixel_kms = SPEED_OF_LIGHT_KMS * pixel_width / wavelength
        own = np.maximum(resolution_kms**2 - pixel_kms**2 / 12, (pixel_kms / 4) ** 2)
        instrument = np.interp(centres, wavelength, own)
        return cls(centres, instrument, float(instrument.min()))

    @property
    def bounds(self) -> tuple[float, float]:
        return (_SHARPEST_SHARE - 1) * self.sharpest, WIDEST_KMS**2

    @property
    def velocity_reach(self) -> float:
        return max(WIDEST_KMS, 1.5 * self.sharpest**0.5)

    def slopes(self, variance: float) -> Floats:
        return self.instrument / self.sharpest if variance < 0 else np.ones(self.centres.size)

    def variances(self, variance: float) -> Floats:
        return self.instrument + variance * self.slopes(variance)

    def sigma(self, variance: float) -> float:
        return max(variance, 0.0) ** 0.5 if self.sharpest < _HIDING_KMS**2 else np.nan


def strongest_kinematics(
    wavelength: Floats, excess: Floats, weight: Floats, widths: LineWidths, velocity: float
) -> tuple[float, float] | None:
    """Find the velocity and σ² at which lines stand out most from a weighted ``excess``, if they do at all.

    The search covers the stars' ``velocity`` and 0, since that of faint stars means little.
    """
    step = max(60.0, 0.4 * widths.sharpest**0.5)
    reach = max(_SEARCH_KMS, 2 * step)
    velocities = np.arange(min(velocity, 0) - reach, max(velocity, 0) + reach + step, step)
    scores = np.array(
        [
            emission_scores(
                wavelength, excess, weight, widths.centres, widths.variances(width**2), velocities
            )
            for width in _START_WIDTHS_KMS
        ]
    )
    width, offset = np.unravel_index(scores.argmax(), scores.shape)
    return (float(velocities[offset]), _START_WIDTHS_KMS[width] ** 2) if scores.max() > _LEAST_SCORE else None


class LineColumns(Columns):
    """Columns that are each a sum of lines in fixed proportions, with one velocity and one width."""

    def __init__(
        self,
        view: View,
        widths: LineWidths,
        columns: Indices,
        shares: Floats,
        kinematics: Mapping[str, float],
    ) -> None:
        """``columns`` and ``shares`` are by line. ``kinematics`` holds the velocity, then the variance."""
        self._view = view
        self._widths = widths
        self._columns = columns
        self._shares = shares
        self._names = list(kinematics)
        self._velocity, self._variance = kinematics.values()

    def _add(self, lines: Mask, rows: Indices, factors: Floats, out: Floats) -> None:
        add_profiles(
            self._view.lower,
            self._view.upper,
            self._widths.centres[lines],
            self._widths.variances(self._variance)[lines],
            self._velocity,
            np.ascontiguousarray(rows[:, lines]),
            np.ascontiguousarray(factors[:, lines]),
            out,
        )

    def write_rows(self, chosen: Indices, scale: Floats, out: Floats) -> None:
        row_of = np.full(self._columns.max() + 1, -1)
        row_of[chosen] = np.arange(chosen.size)
        rows = np.tile(row_of[self._columns], (3, 1))
        own = out[: chosen.size, : scale.size]
        own[:] = 0
        self._add(rows[0] >= 0, rows, np.outer([1, 0, 0], self._shares), out)
        own *= scale

    def _sums(self, mix: Mix, wanted: tuple[int, int, int]) -> Floats:
        fluxes = mix.dense(self._columns.max() + 1)[self._columns] * self._shares
        factors = np.outer(wanted, fluxes)
        factors[2] *= self._widths.slopes(self._variance)
        sums = np.zeros((3, self._view.wavelength.size))
        self._add(fluxes > 0, np.repeat(np.arange(3)[:, None], fluxes.size, axis=1), factors, sums)
        return sums

    def light(self, mix: Mix) -> Floats:
        return self._sums(mix, (1, 0, 0))[0]

    def derivatives(self, mix: Mix) -> dict[str, Floats]:
        return dict(zip(self._names, self._sums(mix, (0, 1, 1))[1:], strict=True))
