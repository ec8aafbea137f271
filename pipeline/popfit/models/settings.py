"""Every choice that affects a fit."""

from dataclasses import dataclass, replace
from typing import Any

from popfit.errors import UsageError
from popfit.models.constants import MAGNITUDES_PER_OPTICAL_DEPTH
from popfit.models.named_models import DISTANT, MODELS, PAPER, SURVEY, NamedModel
from popfit.schema.methods import GASPEX_AGES_YR, METHODS, Method
from popfit.support.options.checks import (
    SWITCH,
    WAVELENGTH_RANGE,
    Check,
    choice,
    choices,
    count,
    interval,
    number,
    numbers,
)
from popfit.support.options.declare import METHOD, MODEL, PHOTOMETRY, PIXELS

Window = tuple[float, float, float]  # rest-frame air Å from, to, and the factor on the pixels' weight

GRID_SIGMAS = tuple(10.0 * step for step in range(31))
GRID_AV_STEP = 0.05 * MAGNITUDES_PER_OPTICAL_DEPTH
GRID_AVS = tuple(GRID_AV_STEP * step for step in range(71))
SIGMA_RANGE = (0.0, 500.0)
VELOCITY_RANGE = (-500.0, 500.0)
AV_RANGE = (0.0, 6.0)
STARLIGHT_AV_RANGE = (-1.0, 4.0)
DEFAULT_CLIP = 3.0
MAX_DEGREE = 50


def _moments(name: str, value: Any) -> int:
    if (moments := count(2, 4).convert(name, value)) == 3:
        raise UsageError("--moments takes 2 or 4")
    return moments


def _number_or_none(low: float, high: float) -> Check[float | None]:
    def convert(name: str, value: Any) -> float | None:
        return None if str(value).lower() == "none" else number(low, high).convert(name, value)

    return Check(convert, placeholder="NUMBER")


@dataclass(frozen=True)
class FitSettings:
    """The plain fields come from options that name files or set several at once, in ``ModelOptions``."""

    methods: tuple[str, ...] = METHOD.option(
        ("dynbas3", "tgaspex"),
        "Any of gaspex, tgaspex, dynbas1 to dynbas4, ssp, starlight-like and starlight, as a,b.",
        choices(METHODS, "method"),
    )
    scan: str = METHOD.option(
        "refine", "grid (the paper's) or refine (continuous; the default of fit).", choice(("grid", "refine"))
    )
    av: float | None = MODEL.option(None, "Fix A_V, in magnitudes.", number(-5, 20))
    sigma: float | None = MODEL.option(None, "Fix σ in km/s, and with it the velocity at 0.", number(0, 1000))
    velocity: float | None = MODEL.option(
        None, "Fix the velocity offset, in km/s.", number(-1000, 1000), exclusive="velocity"
    )
    dust: str = MODEL.option(
        "cf00",
        "The dust law: cf00 (default), ccm, calzetti, smc or salim.",
        choice("popfit.models.dust:DUST_LAWS"),
    )
    mask: tuple[Window, ...] = ()
    clip: float = 0.0
    starlight_clip: float = DEFAULT_CLIP
    wavelength_range: tuple[float, float] | None = PIXELS.option(
        None, "The wavelengths to fit, as LOW,HIGH in rest-frame Å.", WAVELENGTH_RANGE
    )
    age_range: tuple[float, float] | None = MODEL.option(
        None, "The templates' ages, as LOW,HIGH in years (up to 13.75e9).", interval(0, 1e11)
    )
    metallicities: tuple[float, ...] | None = MODEL.option(
        None, "The templates' metallicities, in solar units (0.2,0.4,1,2.5).", numbers(1e-6, 100)
    )
    gaspex_ages: tuple[float, ...] = GASPEX_AGES_YR
    cap_age: bool = MODEL.option(
        False,
        "Use no template older than the universe at the spectrum's redshift.",
        SWITCH,
        spellings=("--cap-age/--no-cap-age",),
    )
    nebular: bool = MODEL.option(
        False,
        "Fit the gas too: its lines and continuum, tied to the young stars, behind their birth clouds.",
        SWITCH,
        spellings=("--nebular/--no-nebular",),
    )
    igm: bool = MODEL.option(
        False,
        "Fit down to the Lyman limit, with the intergalactic medium, and Lyα with its damping wing.",
        SWITCH,
        spellings=("--igm/--no-igm",),
    )
    history_prior: float | None = MODEL.option(
        None,
        "How strongly to favour a smooth history, in bins of age (3 suits most galaxies); or none.",
        _number_or_none(1e-3, 1e3),
    )
    polynomial: int = MODEL.option(
        0,
        "Degree of a polynomial that absorbs errors of the flux calibration; 0 is none.",
        count(0, MAX_DEGREE),
    )
    polynomial_prior: float | None = MODEL.option(
        0.005,
        "The expected rms of each term of the polynomial (0.005), or none.",
        _number_or_none(1e-5, 1),
    )
    hot_stars: bool = MODEL.option(False, "Let an old population of ssp add the light of hot stars.", SWITCH)
    agn: str = MODEL.option(
        "off",
        "Fit an active nucleus with broad lines too: on, off, or auto for where there is strong evidence.",
        choice(("auto", "on", "off"), "--agn"),
    )
    moments: int = MODEL.option(
        2, "Moments of the stars' motion: 2, or 4 for h3 and h4 too.", Check(_moments, int, placeholder="2|4")
    )
    photometry: str = PHOTOMETRY.option(
        "total",
        "joint: fit the magnitudes with the spectrum. total: only scale the mass by them. "
        "auto: joint where the spectrum holds enough of the galaxy.",
        choice(("auto", "joint", "total"), "--photometry"),
    )
    dust_emission: str = "off"  # on, or auto for where a band or a pixel lies beyond 3 µm at rest
    model: str | None = MODEL.option(
        None,
        "The model of the best fit. paper has no priors. distant is the same, but is calibrated on galaxies "
        "at any redshift. survey has priors on the amounts and the motion. Without this option, --nebular, "
        "--history-prior, --agn and fitted magnitudes imply survey, and --cap-age alone implies distant.",
        choice(tuple(MODELS), "--model"),
    )

    def check(self) -> None:
        if self.polynomial and self.scan == "grid":
            raise UsageError("--polynomial needs --scan refine; for the paper's grid give --polynomial 0")
        if self.polynomial and "starlight" in self.methods:
            raise UsageError(
                "the starlight program has no polynomial; give --polynomial 0, or use starlight-like"
            )
        if "starlight" in self.methods and self.dust in ("smc", "salim"):
            raise UsageError(f"the starlight program has no --dust {self.dust}; use starlight-like")
        if self.hot_stars and "ssp" not in self.methods:
            raise UsageError("--hot-stars belongs to --methods ssp")
        if (self.implied_model == SURVEY or self.moments > 2) and not self.takes_any_model:
            raise UsageError(
                "--nebular, --igm, --history-prior, --photometry, --agn, --dust-emission and --moments need "
                "--scan refine, and --methods other than ssp and starlight"
            )
        if self.named_model == SURVEY and not self.takes_any_model:
            raise UsageError("--model survey needs --scan refine, and --methods other than ssp and starlight")
        if self._has_priors_on_amounts and not self.named_model.is_regularised:
            raise UsageError(
                "--nebular, --igm, --history-prior, --agn and --dust-emission need --model survey"
            )

    @property
    def _has_priors_on_amounts(self) -> bool:
        parts = self.nebular, self.igm, self.agn != "off", self.dust_emission != "off"
        return any(parts) or self.history_prior is not None

    @property
    def implied_model(self) -> NamedModel:
        """The default of ``model``, which is what releases that had no such setting used."""
        if self._has_priors_on_amounts or self.photometry != "total":
            return SURVEY
        return DISTANT if self.cap_age else PAPER

    @property
    def named_model(self) -> NamedModel:
        return self.implied_model if self.model is None else MODELS[self.model]

    def without_implied_model(self) -> "FitSettings":
        """Leave unnamed a model that goes without saying, so that runs match whether they name it or not."""
        return replace(self, model=None) if self.model == self.implied_model.name else self

    @property
    def takes_any_model(self) -> bool:
        """Whether the methods can fit more than free amounts of stars to one spectrum."""
        return self.scan == "refine" and not any(
            one.external or one.is_one_population for one in self.fitters
        )

    @property
    def fitters(self) -> list[Method]:
        return [METHODS[name] for name in self.methods]

    @property
    def grid_avs(self) -> tuple[float, ...]:
        return GRID_AVS if self.av is None else (self.av,)

    @property
    def grid_sigmas(self) -> tuple[float, ...]:
        return GRID_SIGMAS if self.sigma is None else (self.sigma,)

    def is_on_grid(self, method: Method) -> bool:
        return self.scan == "grid" and method.follows_paper_scan

    def dust_law(self, method: Method) -> str:
        """The STARLIGHT program has no power law, and takes its usual one instead."""
        return "ccm" if method.external and self.dust == "cf00" else self.dust

    def ranges(self, method: Method) -> dict[str, tuple[float, float]]:
        """The values that ``method`` may give. A fixed value is a range of no width."""
        if self.is_on_grid(method):
            free = (GRID_AVS[0], GRID_AVS[-1]), (GRID_SIGMAS[0], GRID_SIGMAS[-1]), (0.0, 0.0)
        else:
            free = (
                STARLIGHT_AV_RANGE if method.basis == "starlight" else AV_RANGE,
                SIGMA_RANGE,
                VELOCITY_RANGE,
            )
        fixed = {"a_v": self.av, "sigma_v": self.sigma, "velocity": self.velocity}
        return {
            name: limits if value is None else (value, value)
            for (name, value), limits in zip(fixed.items(), free, strict=True)
        }
