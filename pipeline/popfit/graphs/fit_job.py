"""What every task of a fit needs to know, and what it learns about each spectrum."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from popfit.errors import UsageError
from popfit.fitting.one_population import hot_cells
from popfit.fitting.problem import Solution
from popfit.models.constants import DEFAULT_COSMOLOGY
from popfit.models.settings import FitSettings
from popfit.models.templates import TemplateGrid
from popfit.readers.calibration import CalibrationRef
from popfit.readers.libraries import LibraryRef, template_grid
from popfit.readers.starlight.inputs import MAX_COMPONENTS
from popfit.readers.starlight.program import Program


@dataclass(frozen=True)
class FitJob:
    library: LibraryRef
    settings: FitSettings
    cosmology: str = DEFAULT_COSMOLOGY
    starlight: Program | None = None
    draws: int = 0  # of Monte Carlo noise, for each spectrum
    seed: int = 0
    calibration: CalibrationRef | None = None
    lines: bool = False
    saved_pixels: int = 0  # the length of the stored model spectra; 0 stores none
    mocks_fingerprint: str = ""  # tells a worker's cached scan of other mocks from that of these

    @property
    def paths(self) -> tuple[str, ...]:
        """What workers must be able to see."""
        return (*self.library.paths, *(part.path for part in (self.starlight, self.calibration) if part))

    @property
    def needs_each_spectrum(self) -> bool:
        """Whether the results need more of a spectrum than a scan that many share would leave."""
        return bool(self.saved_pixels or self.draws or self.lines)

    @property
    def grid(self) -> TemplateGrid:
        return template_grid(self.library, self.settings)

    def checked(self) -> "FitJob":
        self.settings.check()
        grid = self.grid  # refuses a selection of templates that is empty or past a limit
        if self.settings.hot_stars and not hot_cells(grid).size:
            raise UsageError("--hot-stars needs SSPs of 60 to 400 Myr, in the library and in any --age-range")
        if self.starlight and (size := len(grid.templates("starlight"))) > MAX_COMPONENTS:
            raise UsageError(
                f"STARLIGHT takes {MAX_COMPONENTS} components, not {size}; "
                "narrow --age-range or --metallicities"
            )
        return self

    def saving(self, pixels: int) -> "FitJob":
        return replace(self, saved_pixels=max(pixels, 1))

    def identity(self) -> dict[str, Any]:
        return {
            "settings": self.settings,
            "library_checksum": self.library.checksum,
            "save_model": bool(self.saved_pixels),
            "starlight_checksum": self.starlight and self.starlight.checksum,
            "errors": {"montecarlo_draws": self.draws, "montecarlo_seed": self.seed} if self.draws else None,
            "calibration": self.calibration and self.calibration.fingerprint,
            "lines": self.lines,
        }


@dataclass
class Outcome:
    """One spectrum. A method has either a solution or a reason; ``failure`` is the reason for all."""

    name: str
    failure: str | None = None
    flags: tuple[str, ...] = ()
    has_mass: bool = True
    n_pixels: int = 0
    to_total: float = math.nan  # from its mass to the whole galaxy's
    error_scale: float | None = None  # its errors over the shape that the mocks share, if it is theirs
    record: dict[str, Any] = field(default_factory=dict)
    solutions: dict[str, Solution | str] = field(default_factory=dict)
    extras: dict[str, dict[str, Any]] = field(default_factory=dict)  # more variables, by method
