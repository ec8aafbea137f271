"""The light of warm dust (Draine & Li 2007), and the starlight that warms it."""

from dataclasses import dataclass

import numpy as np

from popfit.models.tracks import track_shares
from popfit.support.numerics.arrays import Floats

DUST_SHINES = 30_000.0  # Å, in the rest frame
PAH_RANGE = (0.47, 4.58)  # per cent of the dust's mass
# Starlight is absorbed in these slices, each with the dust of its middle. The gas takes what is bluer.
SLICE_EDGES = np.array(
    [912, 1100, 1350, 1650, 1950, 2400, 3100, 4000, 5200, 7000, 10_000, 16_000, DUST_SHINES]
)
SLICE_WAVELENGTH = np.sqrt(SLICE_EDGES[1:] * SLICE_EDGES[:-1])


@dataclass(frozen=True, eq=False)
class DustGrids:
    """Each spectrum is in L☉/Å for one L☉, on the coarse pixels."""

    intensities: Floats  # U_min, the starlight that heats most of the dust, over that near the Sun
    spectra: Floats  # intensity × (few PAHs, many) × (diffuse dust, that near young stars) × pixel

    def spectra_at(self, shapes: Floats) -> Floats:
        """Give one for each row of log U, the PAHs and the warm share."""
        log_u, pah, warm = shapes.T
        rich = (pah - PAH_RANGE[0]) / (PAH_RANGE[1] - PAH_RANGE[0])
        by_intensity = track_shares(self.intensities, log_u)
        weights = np.einsum("un,qn,wn->nuqw", by_intensity, [1 - rich, rich], [1 - warm, warm])
        return weights.reshape(len(shapes), -1) @ self.spectra.reshape(-1, self.spectra.shape[-1])
