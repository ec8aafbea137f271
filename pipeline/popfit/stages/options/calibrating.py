"""The options of calibrate, and those that survey shares with it."""

from dataclasses import dataclass

from popfit.calibration.settings import SYSTEMATICS, Systematics
from popfit.errors import UsageError
from popfit.models.settings import FitSettings
from popfit.readers.options import Overrides
from popfit.stages.options.model import ModelOptions, unused_by
from popfit.stages.options.shared import ClusterOptions, Unused, chunk_size_option, output_option
from popfit.stages.options.synthesis import SynthesisOptions, error_shape_option
from popfit.support.options import Location
from popfit.support.options.checks import INPUT_PATH, choice, count, number, numbers
from popfit.support.options.declare import ERRORS, GALAXIES, Partial, given, group
from popfit.synthesis.settings import ErrorCurve

CALIBRATION_SIZE = count(200, 10**6)
SYSTEMATICS_CHOICE = choice(("real", "none"), "--systematics")


def why_no_calibration(settings: FitSettings) -> str | None:
    if "starlight" in settings.methods:
        return "the starlight program is too slow to calibrate"
    if "ssp" in settings.methods:
        return "ssp cannot be calibrated, since the mocks are galaxies and not single populations"
    if settings.cap_age and settings.scan == "grid":
        return "fits on the grid with --cap-age cannot be calibrated"
    if settings.photometry != "total" and settings.named_model.is_calibrated_on_atlas:
        return "--model paper with fitted magnitudes cannot be calibrated, since its mocks have none"
    return None


def check_calibratable(settings: FitSettings) -> None:
    settings.check()
    if reason := why_no_calibration(settings):
        raise UsageError(f"{reason}; name other --methods, or another model")


@dataclass(frozen=True, kw_only=True)
class SystematicsOptions:
    systematics: str | None = ERRORS.option(
        None,
        "real: allow for flux errors, dust laws, other histories and the library. none: for noise alone.",
        SYSTEMATICS_CHOICE,
    )
    stated: Partial[Systematics] = given(Systematics)
    library_term: Location | None = SYSTEMATICS.option(
        None,
        "Fits of the same spectra with another library, to measure the library's error from.",
        INPUT_PATH,
    )

    @property
    def sizes(self) -> Systematics:
        return self.stated.over(Systematics())

    @property
    def is_on(self) -> bool:
        return self.systematics == "real"

    def check(self, usual: str = "none") -> None:
        if (self.systematics or usual) == "none" and (self.sizes != Systematics() or self.library_term):
            raise UsageError("the sizes of the systematics, and --library-term, need --systematics real")


@dataclass(frozen=True, kw_only=True)
class CalibrateOptions(ClusterOptions):
    output: Location = output_option(needed=True)
    like: Location | None = GALAXIES.option(
        None, "Take the settings, library, wavelengths, resolution and S/N from these fits.", INPUT_PATH
    )
    size: int = GALAXIES.option(8000, "The number of mock galaxies to fit.", CALIBRATION_SIZE)
    snr: tuple[float, ...] | None = GALAXIES.option(
        None, "LOW,HIGH of the mocks' S/N per pixel in the r band (5,80).", numbers(0.5, 1e4)
    )
    model: ModelOptions = group(
        ModelOptions,
        without=("hot_stars", "dust_emission"),
        methods={"help": "Any of gaspex, tgaspex, dynbas1 to dynbas4 and starlight-like, as a,b."},
        wavelength_range={"help": "LOW,HIGH that the spectra cover, in rest-frame Å (3300,8000)."},
        mask={"help": "What to mask: lines, none, or a STARLIGHT mask file (both of fit's defaults)."},
    )
    step: float | None = GALAXIES.option(None, "Pixel width in rest-frame Å (1).", number())
    instrument: Overrides = group(
        Overrides,
        only=("fwhm", "resolving_power"),
        fwhm={
            "help": "The instrument's resolution, in rest-frame Å (the library's).",
            "section": GALAXIES.title,
        },
        resolving_power={"section": GALAXIES.title},
    )
    systematics: SystematicsOptions = group(SystematicsOptions, systematics={"default": "none"})
    error_shape: ErrorCurve = error_shape_option()
    synthesis: SynthesisOptions = group(SynthesisOptions, only=("seed", "priors", "history"))
    chunk_size: int | None = chunk_size_option()

    def validate(self) -> None:
        self.systematics.check()
        self.model.refuse_further_methods()
        if self.like is None:
            if self.systematics.library_term:
                raise UsageError("--library-term needs --like, the fits that it is compared with")
            check_calibratable(self.model.over(FitSettings()))

    def unused(self) -> Unused:
        return super().unused() | ({} if self.like else unused_by(self.model.over(FitSettings())))
