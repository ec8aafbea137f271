"""The part of a library that a fit may use."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from popfit.errors import UsageError
from popfit.models.dust import dust_curves, optical_depths
from popfit.models.dust_grids import SLICE_EDGES, SLICE_WAVELENGTH
from popfit.models.filters import Filter
from popfit.models.gas_grids import BIRTH_CLOUD_YR
from popfit.models.history import HISTORY_EDGES_YR
from popfit.models.hydrogen import LYMAN_LIMIT
from popfit.models.library import COARSE_EDGES, PAPER_MAX_AGE_YR, PAPER_METALLICITIES, STELLAR_REACH, Library
from popfit.models.photometry import band_weights
from popfit.models.resampling import source_edges
from popfit.models.settings import FitSettings
from popfit.schema.methods import STARLIGHT_AGES_YR
from popfit.support.numerics.arrays import Floats, Indices, Mask
from popfit.support.numerics.products import row_products

MAX_TEMPLATES = 4000
MAX_COMBINATIONS = 5 * 10**11
NEBULAR_RANGE = (1300.0, 25000.0)  # below, intergalactic and interstellar hydrogen absorb; above, dust shines
_BLUEST = 920.0  # with that hydrogen in the model
_AGE_ROUNDING = 1e-5  # libraries hold ages in single precision
_COPY_TOLERANCE = 1e-6  # and so their spectra
_POOREST = 0.15  # Z☉; the paper's grid begins at 0.2, and other libraries' near it
_LEAST_COVERED = 0.98  # of a band
_CUSHION = 0.02  # covers the largest velocity offset and broadening


class Attributes(NamedTuple):
    """A table with a row for each template, or for each cell of a grid."""

    metallicity: Floats  # Z☉
    age: Floats  # yr
    track: Indices  # the number of its row in the grid, along which only the age changes
    age_bin: Indices  # the number of its column

    def of(self, rows: Indices) -> "Attributes":
        return Attributes._make(column[rows] for column in self)


@dataclass(frozen=True, eq=False)
class Templates:
    """Distinct spectra on the library's pixels, ordered by metallicity and then age."""

    flux: Floats
    wavelength: Floats
    edges: Floats
    cells: Indices  # where each sits in the flattened metallicity × age grid
    attributes: Attributes
    core: slice = field(default_factory=lambda: slice(None))  # the pixels by which they are compared

    def __len__(self) -> int:
        return self.cells.size

    @cached_property
    def norm(self) -> Floats:
        return np.sqrt(np.einsum("jq,jq->j", self.flux[:, self.core], self.flux[:, self.core], dtype=float))

    @cached_property
    def spanning(self) -> Indices:
        """Templates in an order that covers their span quickly, from pivoted Gram-Schmidt."""
        core = self.flux[:, self.core]
        left = core[:, :: max(core.shape[1] // 700, 1)] / self.norm[:, None]
        order = []
        for _ in range(min(32, len(self))):
            length2 = np.einsum("jq,jq->j", left, left)
            pivot = int(length2.argmax())
            if length2[pivot] < 1e-20:
                break
            order.append(pivot)
            left -= row_products(left, left[[pivot]]) * (left[pivot] / length2[pivot])
        return np.array(order)


class TemplateGrid:
    """The metallicity × age grid on which a run's coefficients are kept."""

    def __init__(self, library: Library, settings: FitSettings) -> None:
        self.settings = settings
        columns = _age_columns(library, settings.age_range)
        if settings.history_prior is not None:
            library = library.binned(columns, HISTORY_EDGES_YR)
            columns = np.arange(library.ages.size)
        self.library = library
        usual = _metallicity_rows(library, settings.metallicities), columns
        self._rows, self._columns = usual
        if any(method.basis == "whole" for method in settings.fitters):  # within what the user has named
            self._rows = usual[0] if settings.metallicities else np.arange(library.metallicities.size)
            self._columns = usual[1] if settings.age_range else np.arange(library.ages.size)
        self._usual = (
            np.flatnonzero(np.isin(self._rows, usual[0])),
            np.flatnonzero(np.isin(self._columns, usual[1])),
        )
        self.metallicities = library.metallicities[self._rows]
        self.ages = library.ages[self._columns]
        self.age_edges = library.age_edges[self._columns[0] : self._columns[-1] + 2]
        self.shape = (self._rows.size, self._columns.size)
        track, age_bin = np.indices(self.shape).reshape(2, -1)
        self.attributes = Attributes(self.metallicities[track], self.ages[age_bin], track, age_bin)
        self.available = library.available[np.ix_(self._rows, self._columns)]
        in_use = np.zeros_like(library.available)
        in_use[np.ix_(self._rows, self._columns)] = self.available
        low, high = NEBULAR_RANGE if settings.nebular else library.default_range
        low, high = settings.wavelength_range or (_BLUEST if settings.igm and settings.nebular else low, high)
        self.wavelength_range = library.within_spectra(low, high, in_use)
        self._in_use = in_use
        if self.wavelength_range[0] >= self.wavelength_range[1]:
            raise UsageError(f"--wavelength-range {low:g},{high:g} lies outside the library {library.name}")
        self._span = library.span(low * (1 - _CUSHION), high * (1 + _CUSHION))
        self.wavelength = library.wavelength[self._span]
        self._templates = lru_cache(maxsize=8 if settings.history_prior is None else 64)(self._select)
        self._check_limits()

    def _check_limits(self) -> None:
        size = int(self.available.sum())
        remedy = "narrow --age-range or --metallicities"
        if size == 0:
            raise UsageError(
                "the library has no spectrum within both --age-range and --metallicities; widen one"
            )
        if size > MAX_TEMPLATES:
            raise UsageError(f"{size:,} templates exceed the limit of {MAX_TEMPLATES:,}; {remedy}")
        for method in self.settings.fitters:
            size = int(self.available[np.ix_(*self.extent(method.basis))].sum())
            if (combinations := math.comb(size, method.components)) > MAX_COMBINATIONS:
                raise UsageError(
                    f"{method.name} on {size:,} templates has {combinations:.1e} combinations, "
                    f"above the limit of {MAX_COMBINATIONS:.0e}; {remedy}"
                )

    def templates(self, basis: str, max_age: float = math.inf) -> Templates:
        return self._templates(basis, int(self.n_bins(max_age)))

    def extent(self, basis: str) -> tuple[Indices, Indices]:
        """The rows and columns from which a basis is drawn."""
        return (np.arange(self.shape[0]), np.arange(self.shape[1])) if basis == "whole" else self._usual

    def columns(self, basis: str, usable: int | None = None) -> Indices:
        """The grid's ages that a basis uses: for a fixed basis, the nearest to each of its own."""
        columns = self.extent(basis)[1][:usable]
        if basis in ("full", "whole") or (basis == "starlight" and self.library.is_selection):
            return columns
        wanted = np.array(self.settings.gaspex_ages if basis == "gaspex" else STARLIGHT_AGES_YR)
        return columns[np.unique(np.abs(np.log(self.ages[columns] / wanted[:, None])).argmin(axis=1))]

    def _select(self, basis: str, usable: int) -> Templates:
        spectra: list[Floats] = []
        cells = []
        for row in self.extent(basis)[0].tolist():
            for column in self.columns(basis, usable):
                flux = self.library.flux[self._rows[row], self._columns[column], self._span]
                copy = spectra and (np.abs(flux - spectra[-1]) <= _COPY_TOLERANCE * flux).all()
                if self.available[row, column] and not copy:
                    spectra.append(flux)
                    cells.append(row * self.shape[1] + column)
        flat = np.array(cells)
        is_wide = self.settings.nebular and self.settings.wavelength_range is None
        return Templates(
            flux=np.array(spectra),
            wavelength=self.wavelength,
            edges=source_edges(self.wavelength),
            cells=flat,
            attributes=self.attributes.of(flat),
            core=slice(*self.wavelength.searchsorted(self.library.default_range)) if is_wide else slice(None),
        )

    def spectra(self, cells: Indices, span: slice | None = None) -> Floats:
        """On the library's pixels ``span``, or else on those of the templates."""
        rows, columns = self.attributes.track[cells], self.attributes.age_bin[cells]
        return self.library.flux[self._rows[rows], self._columns[columns], span or self._span]

    def combine(self, cells: Indices, masses: Floats, span: slice) -> Floats:
        """The dust-free spectrum of a solution, on the library's pixels ``span``."""
        return np.einsum("j,jq->q", masses, self.spectra(cells, span))

    @cached_property
    def covered_range(self) -> tuple[float, float]:
        """Around the fitted range, where the templates could be used too."""
        low, high = self.wavelength_range
        return self.library.within_spectra(0.9 * low, 1.1 * high, self._in_use)

    @cached_property
    def whole_range(self) -> tuple[float, float]:
        """Where every template has light."""
        return self.library.within_spectra(0, math.inf, self._in_use)

    @cached_property
    def spans_all_starlight(self) -> bool:
        """Whether it can tell how much light the dust takes, and what any band sees at any redshift."""
        return self.whole_range[0] < LYMAN_LIMIT and self.whole_range[1] > STELLAR_REACH

    def covers_bands(
        self, curves: Iterable[Filter], redshift: float, has_dust_emission: bool = False
    ) -> Mask:
        low, high = self.whole_range
        high = COARSE_EDGES[-1] if has_dust_emission else min(high, STELLAR_REACH)
        ends = (0 if low < LYMAN_LIMIT else low * (1 + redshift)), high * (1 + redshift)
        return np.array([curve.share_within(*ends) > _LEAST_COVERED for curve in curves], bool)

    @cached_property
    def slice_luminosities(self) -> Floats:
        """Cell × slice, in L☉ for each M☉ formed."""
        bluer = np.pad((self.coarse_flux * np.diff(COARSE_EDGES)).cumsum(axis=1), ((0, 0), (1, 0)))
        return np.diff([np.interp(SLICE_EDGES, COARSE_EDGES, row) for row in bluer])

    def absorbed(self, masses: Floats, *dust: Floats) -> Floats:
        """Give the starlight that dust takes from galaxy × cell. Each galaxy has its own dust."""
        depths = optical_depths(
            dust_curves(self.settings.dust, SLICE_WAVELENGTH), self.settings.nebular, *dust
        )
        is_young = self.attributes.age < BIRTH_CLOUD_YR
        light = np.array([(masses * own) @ self.slice_luminosities for own in (~is_young, is_young)])
        return (light * -np.expm1(-depths)).sum(axis=(0, 2)).clip(0)

    def n_bins(self, max_age: Floats | float) -> Any:
        """Count the ages that are not older than that."""
        return np.maximum(np.searchsorted(self.ages, max_age, side="right"), 1)

    def oldest_edge(self, max_age: Floats | float) -> Any:
        """Give the look-back time at which a history begins."""
        return np.minimum(self.age_edges[self.n_bins(max_age)], np.maximum(max_age, self.age_edges[1]))

    @cached_property
    def coarse_flux(self) -> Floats:
        """Cell × coarse pixel."""
        tracks = [
            self.library.coarsened(np.nan_to_num(self.library.flux[row, self._columns])) for row in self._rows
        ]
        return np.concatenate(tracks)

    @cached_property
    def surviving(self) -> Floats:
        return self.library.surviving[np.ix_(self._rows, self._columns)]

    @cached_property
    def h_alpha(self) -> Floats:
        """In L☉ per M☉ formed, were all the ionising light taken up by gas."""
        assert self.library.read_gas
        grids = self.library.read_gas()
        made = grids.metallicity_weights(self.metallicities) @ grids.h_alpha(self.age_edges)
        return made * (self.ages < BIRTH_CLOUD_YR)

    @cached_property
    def light_at_h_alpha(self) -> Floats:
        span = self.library.span(6500, 6620)
        return self.library.flux[:, :, span][np.ix_(self._rows, self._columns)].mean(axis=2, dtype=float)

    @cached_property
    def r_band_light(self) -> Floats:
        weights = band_weights(self.library.wavelength, "r")[None]
        return np.array(
            [row_products(self.library.flux[row], weights)[self._columns, 0] for row in self._rows]
        )


def _metallicity_rows(library: Library, wanted: tuple[float, ...] | None) -> Indices:
    if wanted is None and not library.is_bc03:
        return np.flatnonzero(library.metallicities >= min(_POOREST, library.metallicities[-1]))
    # 6% tells 0.02 from 0.019 apart from a neighbouring track, which differs by a factor of two.
    matches = np.isclose(library.metallicities, np.array(wanted or PAPER_METALLICITIES)[:, None], rtol=0.06)
    if wanted is None and (library.is_selection or not matches.any()):
        return np.arange(library.metallicities.size)
    if wanted is not None and not matches.any(axis=1).all():
        offered = ", ".join(f"{value:g}" for value in library.metallicities)
        raise UsageError(f"--metallicities are in Z☉, and the library has only {offered}")
    return np.flatnonzero(matches.any(axis=0))


def _age_columns(library: Library, wanted: tuple[float, float] | None) -> Indices:
    low, high = wanted or (0.0, math.inf if library.is_selection else PAPER_MAX_AGE_YR)
    inside = (library.ages >= low * (1 - _AGE_ROUNDING)) & (library.ages <= high * (1 + _AGE_ROUNDING))
    if not inside.any():
        raise UsageError(
            f"--age-range is in years, and the library runs from {library.ages[0]:g} to {library.ages[-1]:g}"
        )
    return np.flatnonzero(inside)
