"""The parameters of each draw as one array, so that any draw can be predicted again."""

from collections.abc import Sequence

import numpy as np

from popfit.models.decisions import BandUse, Coverage, Decisions, Motion
from popfit.models.effects.lensing import LENSING
from popfit.models.history import HISTORY_EDGES_YR
from popfit.models.model import Model
from popfit.models.parts import Part, Setup
from popfit.models.posterior_model import OF_DUST, OF_GAS, OF_STARS, OLDEST, PosteriorModel
from popfit.models.sources.gas import LINE_GROUPS
from popfit.models.templates import TemplateGrid
from popfit.sampling.library_shift import SHIFTS
from popfit.support.numerics.arrays import Arrays, Floats

LIBRARY = "library"  # the number of a draw's library among those that are pooled
SHIFT = "library_shift"
_KEPT_BITS = 10  # of 23; the rest are 0, and compress away
_EXACT = ("log_mass", "band_scale", "redshift", OLDEST)


def _elements(name: str, size: int | None) -> list[str]:
    return [name] if size is None else [f"{name}[{number}]" for number in range(size)]


def parameter_names(grid: TemplateGrid, parts: tuple[type[Part], ...], n_spectra: int) -> tuple[str, ...]:
    """List all that any galaxy of a run may have."""
    freest = Decisions(
        spectra=(Coverage(*grid.wavelength_range),) * n_spectra,
        band_use=BandUse.JOINT,
        gas_motion=Motion(0.0, 1.0),
        broad_widths=(1000.0,),
        has_dust_emission=True,
    )
    posterior = PosteriorModel(Model(Setup(grid, parts, freest), grid.settings.fitters[0]), {})
    scalars = (
        LIBRARY,
        "log_mass",
        *OF_STARS,
        "z_interpolation",
        *OF_DUST,
        *OF_GAS,
        "flux_scale",
        LENSING,
        "model_error",
        *LINE_GROUPS,
        "dust_balance",
        "redshift",
        OLDEST,
    )
    sizes: dict[str, int | None] = dict.fromkeys(scalars)
    sizes |= {parameter.name: parameter.size for parameter in posterior.of_effects}
    sizes |= {source.stored_as.name: source.size for source in posterior.other_sources}
    sizes |= {"rate_step": HISTORY_EDGES_YR.size, SHIFT: len(SHIFTS)}
    return tuple(element for name, size in sizes.items() for element in _elements(name, size))


def packed(values: Arrays, names: Sequence[str]) -> Floats:
    """Draw × parameter. One that this galaxy's model lacks is NaN."""
    places = {name: place for place, name in enumerate(names)}
    table = np.full((len(values["log_mass"]), len(names)), np.nan, np.float32)
    for name, own in values.items():
        columns = [places[element] for element in _elements(name, own.shape[1] if own.ndim > 1 else None)]
        table[:, columns] = own.reshape(len(table), -1)
    dropped = np.array([0 if name in _EXACT else 23 - _KEPT_BITS for name in names], np.uint32)
    return ((table.view(np.uint32) + (np.uint32(1) << dropped >> 1)) >> dropped << dropped).view(np.float32)


def unpacked(table: Floats, names: Sequence[str]) -> Arrays:
    places: dict[str, list[int]] = {}
    for place, name in enumerate(names):
        places.setdefault(name.partition("[")[0], []).append(place)
    table = table.astype(float)
    return {name: table[:, own[0] if name in names else own] for name, own in places.items()}
