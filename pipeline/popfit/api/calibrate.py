"""popfit.calibrate."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from popfit.api.calibrating import CALIBRATION_SIZE, Realism, why_no_calibration
from popfit.api.command import Command, Distributed, runs
from popfit.api.groups import (
    Model,
    Synthesis,
    chunk_size_option,
    error_shape_option,
    output_option,
)
from popfit.atlas.settings import MOCK_RANGE, SDSS_ERRORS, AtlasSettings, ErrorCurve
from popfit.errors import UsageError
from popfit.models.settings import FitSettings
from popfit.options import Location, Names, Numbers
from popfit.options.checks import (
    INPUT_PATH,
    number,
    numbers,
)
from popfit.options.declare import ERRORS, GALAXIES, group
from popfit.readers.options import Overrides

if TYPE_CHECKING:
    import xarray as xr

    from popfit.calibration.training import Instrument, TrainingSettings
    from popfit.readers.libraries import LibraryRef


_SNR = (5.0, 80.0)


@dataclass(frozen=True, kw_only=True)
class Calibrate(Distributed, Command):
    output: Location = output_option(needed=True)
    like: Location | None = ERRORS.option(
        None, "Take the settings, library, wavelengths, resolution and S/N from these fits.", INPUT_PATH
    )
    size: int = GALAXIES.option(8000, "Mocks to fit, each another galaxy.", CALIBRATION_SIZE)
    snr: tuple[float, ...] | None = GALAXIES.option(
        None, "LOW,HIGH of the mocks' S/N per pixel in the r band (5,80).", numbers(0.5, 1e4)
    )
    model: Model = group(
        Model,
        without=("cap_age", "hot_stars"),
        wavelength_range={"help": "LOW,HIGH that the spectra cover, in rest-frame Å (3300,8000)."},
        mask={"help": "lines, none, or a STARLIGHT mask file (both of fit's defaults)."},
    )
    step: float | None = GALAXIES.option(None, "Pixel width in rest-frame Å (1).", number())
    stated: Overrides = group(
        Overrides,
        only=("fwhm", "resolving_power"),
        fwhm={"help": "The instrument's resolution, in rest-frame Å (the library's)."},
    )
    realism: Realism = group(Realism)
    error_shape: ErrorCurve = error_shape_option()
    synthesis: Synthesis = group(Synthesis, only=("seed", "priors", "history"))
    chunk_size: int | None = chunk_size_option()

    def validate(self) -> None:
        self.realism.check()
        if self.like is None:
            if self.realism.library_term:
                raise UsageError("--library-term needs --like, the fits that it is compared with")
            self.settings(None)

    def _instrument(self, base: Instrument) -> Instrument:
        from popfit.analysis.prepare import MAX_PIXELS, MIN_PIXELS
        from popfit.models.constants import FWHM_PER_SIGMA, SPEED_OF_LIGHT_KMS

        width = base.high - base.low
        power = self.stated.resolving_power
        if self.step is not None:
            base = base._replace(
                step=number(width / MAX_PIXELS, width / MIN_PIXELS).convert("step", self.step)
            )
        if self.stated.fwhm or power:
            sigma = SPEED_OF_LIGHT_KMS / FWHM_PER_SIGMA / power if power else 0.0
            base = base._replace(resolution_kms=sigma, fwhm=self.stated.fwhm or 0.0)
        return base

    def _bases(self, like: xr.Dataset | None, library: LibraryRef | None) -> list[FitSettings]:
        from popfit.fitting.masks import OBSERVED
        from popfit.stores.settings import from_attrs

        if like is None:
            # Spectra and mocks have different defaults, and one calibration serves both.
            covered = AtlasSettings(wavelength_range=MOCK_RANGE)
            covered = covered.within(library.load()) if library else covered
            return [
                replace(base, wavelength_range=covered.wavelength_range) for base in (OBSERVED, FitSettings())
            ]
        base = from_attrs(FitSettings, like.attrs["settings"])
        if "imported" in like.attrs or base.cap_age:
            raise UsageError(f"{self.like}: neither imported fits nor those with --cap-age can be calibrated")
        return [base]

    def settings(
        self, like: xr.Dataset | None, library: LibraryRef | None = None
    ) -> tuple[FitSettings, TrainingSettings]:
        from popfit.calibration.training import Instrument, Selection, TrainingSettings

        variants = [self.model.over(base) for base in self._bases(like, library)]
        chosen = variants[0]
        atlas = self.synthesis.settings(library)
        chosen.check()
        if reason := why_no_calibration(chosen):
            raise UsageError(f"{reason}; name other --methods")
        if like is None:
            instruments = [Instrument(*chosen.wavelength_range or MOCK_RANGE)]
            snr = _SNR
            spectra: tuple[int, ...] = ()
        else:
            instruments, snr, spectra = self.realism.set_ups(like, chosen.scan, self.size)
        if self.step or self.stated != Overrides() or self.error_shape != SDSS_ERRORS:
            spectra = ()  # the options win over their pixels
        instruments = [self._instrument(one) for one in instruments]
        if listed := self.snr:
            snr = (listed[0], listed[-1]) if len(listed) == 2 else (listed[0] / 1.25, listed[-1] * 1.25)
        return chosen, TrainingSettings(
            self.size,
            snr,
            tuple(instruments if spectra or len(set(instruments)) > 1 else instruments[:1]),
            tuple(dict.fromkeys(Selection(one.mask, other.clip) for one in variants for other in variants)),
            atlas.seed,
            atlas.history,
            atlas.priors,
            self.error_shape,
            spectra=spectra,
        )

    def run(self) -> xr.Dataset:
        from popfit.files.locations import absolute
        from popfit.graphs.calibration import write_calibration
        from popfit.graphs.fit_job import FitJob
        from popfit.readers.libraries import LibraryRef
        from popfit.stores.store import open_store
        from popfit.stores.surveys import open_fits

        like = None if self.like is None else open_fits(self.like, lazy=False)
        url = absolute(self.output)
        if like is not None and url == like.encoding["source"]:
            raise UsageError(f"{self.output}: is both the input and the output")
        library = self.library or LibraryRef.find(None if like is None else like.attrs["library_path"])
        chosen, training = self.settings(like, library)
        training = self.realism.added_to(training, library, like)
        run = "" if like is None else like.encoding["source"]
        with self.runner() as runner:
            write_calibration(
                runner, url, FitJob(library, chosen).checked(), training, self.chunk_size, self.overwrite, run
            )
        return open_store(url)


@runs(Calibrate)
def calibrate(
    output: Location,
    *,
    like: Location | None = None,
    size: int = 8000,
    snr: Numbers | None = None,
    seed: int = 0,
    methods: Names | None = None,
    scan: str | None = None,
    av: float | None = None,
    sigma: float | None = None,
    velocity: float | None = None,
    free_velocity: bool = False,
    dust: str | None = None,
    mask: Location | None = None,
    clip: float | None = None,
    wavelength_range: Numbers | None = None,
    age_range: Numbers | None = None,
    metallicities: Numbers | None = None,
    gaspex_ages: Any = None,
    polynomial: int | None = None,
    polynomial_prior: float | str | None = None,
    step: float | None = None,
    fwhm: float | None = None,
    resolving_power: float | None = None,
    systematics: str = "none",
    flux_scale: float | None = None,
    flux_tilt: float | None = None,
    flux_ripple: float | None = None,
    dust_spread: float | None = None,
    line_strength: float | None = None,
    other_histories: float | None = None,
    library_term: Location | None = None,
    error_shape: Any = None,
    priors: Location | dict[str, Any] | None = None,
    history: str = "ssag",
    library: Location | None = None,
    chunk_size: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    cluster: Location | None = None,
    wait: float | None = None,
    dashboard: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Learn the bias and error of each fit from mocks of the atlas, for fit --calibration.

    ``like`` is a store of fits whose settings, library, wavelengths, resolutions and S/N the mocks take
    on; any other option wins over it. Returns the store ``output``, with its ``coverage``.
    """
