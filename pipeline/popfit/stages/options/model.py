"""The options that say what a fit assumes."""

from dataclasses import dataclass, replace
from typing import Any

from popfit.errors import UsageError
from popfit.models.settings import FitSettings, Window
from popfit.stages.options.methods import CHOSEN_METHODS, ChosenMethods
from popfit.stages.options.shared import Unused, read_by
from popfit.support.options import Location
from popfit.support.options.checks import ANYTHING, SWITCH, Check, number
from popfit.support.options.declare import METHOD, MODEL, PHOTOMETRY, PIXELS, Partial, given


def _clip(name: str, value: Any) -> float:
    if 0 < (limit := number(0, 1000).convert(name, value)) < 1:
        raise UsageError("--clip counts standard deviations, so it must be 0 (off) or at least 1")
    return limit


@dataclass(frozen=True, kw_only=True)
class ModelOptions:
    """Whatever is not given depends on the input: mocks, spectra or earlier fits."""

    settings: Partial[FitSettings] = given(FitSettings, without=("methods",))
    methods: ChosenMethods | None = METHOD.option(
        None,
        "Any of gaspex, tgaspex, dynbas1 to dynbas4, ssp, starlight-like and starlight, as a,b. Mocks take "
        "posterior too, and in Python {'name': function}.",
        CHOSEN_METHODS,
    )
    free_velocity: bool = MODEL.option(
        False, "Fit the velocity even though --sigma is fixed.", SWITCH, exclusive="velocity"
    )
    mask: tuple[Window, ...] | None = PIXELS.option(
        None,
        "What to mask: lines (default; none for mocks), none, or a STARLIGHT mask file.",
        read_by("read_mask", "MASK"),
    )
    clip: float | None = PIXELS.option(
        None,
        "Drop outliers beyond this many σ (3; 0 for mocks). 0 turns clipping off.",
        Check(_clip, float, placeholder="NUMBER"),
    )
    gaspex_ages: tuple[float, ...] | None = METHOD.option(
        None,
        "The ages of gaspex in years, or a store from popfit basis (the paper's twelve).",
        read_by("read_ages", "A,B,…"),
    )

    dust_emission: bool | None = MODEL.option(
        None,
        "Fit the infrared light of the dust too, in balance with the starlight that it absorbs.",
        SWITCH,
        spellings=("--dust-emission/--no-dust-emission",),
    )
    filters: str | None = PHOTOMETRY.option(
        None,
        "A folder of your own filter curves: NAME.txt, of wavelength and transmission, serves mag_NAME. "
        "Or EAZY's FILTER.RES.",
        read_by("read_filter_folder", "DIR"),
    )

    def over(self, base: FitSettings) -> FitSettings:
        chosen = self.settings.over(replace(base, methods=self.methods.fitters) if self.methods else base)
        if "sigma" in self.settings.keywords and chosen.velocity is None and not self.free_velocity:
            chosen = replace(chosen, velocity=0.0)
        if self.clip is not None:
            chosen = replace(chosen, clip=self.clip, starlight_clip=self.clip)
        if self.dust_emission is not None:
            chosen = replace(chosen, dust_emission="on" if self.dust_emission else "off")
        chosen = chosen.without_implied_model()
        mask = base.mask if self.mask is None else self.mask
        return replace(chosen, mask=mask, gaspex_ages=self.gaspex_ages or base.gaspex_ages)

    @property
    def further_methods(self) -> list[str]:
        return self.methods.further if self.methods else []

    def refuse_further_methods(self) -> None:
        if further := self.further_methods:
            raise UsageError(
                f"the method {further[0]} works only in popfit study, or in popfit fit on mocks with no "
                "--posterior or --calibration; for a posterior, run popfit survey without --methods"
            )


def unused_by(settings: FitSettings) -> Unused:
    unused = {}
    if not settings.polynomial:
        unused["polynomial_prior"] = "there is no --polynomial"
    if settings.sigma is None:
        unused["free_velocity"] = "without --sigma the velocity is free already"
    elif all(map(settings.is_on_grid, settings.fitters)):
        unused["free_velocity"] = "--scan grid does not fit the velocity"
    if "gaspex" not in settings.methods and settings.scan != "grid":  # whose σ is that of gaspex
        unused["gaspex_ages"] = "--methods lacks gaspex"
    if "starlight" not in settings.methods:
        unused["starlight_timeout"] = "there is no --starlight"
    return unused


@dataclass(frozen=True, kw_only=True)
class StarlightOptions:
    starlight: Location | None = METHOD.option(
        None, "Your STARLIGHT v04 executable, for the method starlight.", ANYTHING
    )
    starlight_timeout: float = METHOD.option(
        1800.0, "Seconds that STARLIGHT may take for one spectrum.", number(0.01, 1e6), changes_results=False
    )

    def added_to(self, base: FitSettings) -> FitSettings:
        """Add its method to the default ones, if the executable is named."""
        return base if self.starlight is None else replace(base, methods=(*base.methods, "starlight"))

    def check(self, chosen: FitSettings) -> None:
        if "starlight" in chosen.methods and self.starlight is None:
            raise UsageError(
                "the method starlight runs your own executable: give --starlight PATH, or use starlight-like"
            )
        if "starlight" not in chosen.methods and self.starlight is not None:
            raise UsageError("--starlight is given, but --methods lacks starlight")
