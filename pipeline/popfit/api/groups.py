"""Options that several commands share, and that name a file or set more than one setting."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from popfit.atlas.settings import SDSS_ERRORS, AtlasSettings, ErrorCurve, MockSettings, Priors
from popfit.errors import UsageError
from popfit.models.settings import FitSettings, Window
from popfit.options import Location
from popfit.options.checks import ANYTHING, OUTPUT_PATH, SWITCH, Check, count, number
from popfit.options.declare import GALAXIES, MODEL, OUTPUT, PLACE, Partial, argument, given

if TYPE_CHECKING:
    from popfit.graphs.fit_job import FitJob
    from popfit.numerics.arrays import Floats
    from popfit.readers.libraries import LibraryRef


def _library(name: str, value: Any) -> LibraryRef:
    from popfit.readers.libraries import LibraryRef

    return LibraryRef.find(value)


LIBRARY = Check(_library, is_path=True)


def library_option(
    text: str = "A folder of GALAXEV, MILES or XSL models, pPXF's .npz, or a STARLIGHT base (BC03).",
) -> LibraryRef | None:
    return MODEL.option(None, text, LIBRARY)


def fit_library_option() -> LibraryRef | None:
    return library_option("Fit with this library, while the mocks come from --library.")


def chunk_size_option() -> int | None:
    return PLACE.option(None, "Rows in a chunk of the store. Results do not depend on it.", count(1, 100_000))


def store_argument() -> Location:
    return argument("The zarr store to write.", OUTPUT_PATH, changes_results=False)


def output_option(
    text: str = "The zarr store to write: a path or an fsspec URL.", needed: bool = False
) -> Any:
    return OUTPUT.option(None, text, OUTPUT_PATH, needed_by_command=needed, spellings=("-o", "--output"))


def folder_argument() -> Location:
    return argument("The study's folder.", OUTPUT_PATH, changes_results=False)


def _table(name: str, value: Location) -> Location:
    from popfit.stores.tables import table_format

    table_format(value)
    return value


def table_option(text: str = "Also write a table: .csv, .ecsv, .fits or .parquet.") -> Location | None:
    return OUTPUT.option(None, text, Check(_table, is_path=True))


def _mask(name: str, value: Any) -> tuple[Window, ...]:
    from popfit.readers.mask_file import mask_windows

    return mask_windows(value)


def _clip(name: str, value: Any) -> float:
    if 0 < (limit := number(0, 1000).convert(name, value)) < 1:
        raise UsageError("--clip counts standard deviations, so it must be 0 (off) or at least 1")
    return limit


def _ages(name: str, value: Any) -> tuple[float, ...]:
    from popfit.readers.option_files import read_ages

    return read_ages(name, value)


@dataclass(frozen=True, kw_only=True)
class Model:
    """What a fit assumes. Whatever is not given depends on the input: mocks, spectra or earlier fits."""

    settings: Partial[FitSettings] = given(FitSettings)
    free_velocity: bool = MODEL.option(
        False, "Fit the velocity even though --sigma is fixed.", SWITCH, exclusive="velocity"
    )
    mask: tuple[Window, ...] | None = MODEL.option(
        None, "lines (default; none for mocks), none, or a STARLIGHT mask file.", Check(_mask)
    )
    clip: float | None = MODEL.option(
        None, "Drop outliers beyond this many σ (3; 0 for mocks). 0 turns clipping off.", Check(_clip, float)
    )
    gaspex_ages: tuple[float, ...] | None = MODEL.option(
        None, "The ages of gaspex in years, or a store from popfit basis (the paper's twelve).", Check(_ages)
    )

    def over(self, base: FitSettings) -> FitSettings:
        chosen = self.settings.over(base)
        fixes_sigma = self.settings.over(FitSettings()).sigma is not None
        if fixes_sigma and chosen.velocity is None and not self.free_velocity:
            chosen = replace(chosen, velocity=0.0)
        if self.clip is not None:
            chosen = replace(chosen, clip=self.clip, starlight_clip=self.clip)
        mask = base.mask if self.mask is None else self.mask
        return replace(chosen, mask=mask, gaspex_ages=self.gaspex_ages or base.gaspex_ages)


@dataclass(frozen=True, kw_only=True)
class Starlight:
    starlight: Location | None = MODEL.option(
        None, "Your STARLIGHT v04 executable, for the method starlight.", ANYTHING
    )
    starlight_timeout: float = MODEL.option(
        1800.0, "Seconds that STARLIGHT may take for one spectrum.", number(0.01, 1e6), changes_results=False
    )

    def added_to(self, base: FitSettings) -> FitSettings:
        """Naming the executable adds its method to the default ones."""
        return base if self.starlight is None else replace(base, methods=(*base.methods, "starlight"))

    def check(self, chosen: FitSettings) -> None:
        if "starlight" in chosen.methods and self.starlight is None:
            raise UsageError(
                "the method starlight runs your own executable: give --starlight PATH, or use starlight-like"
            )
        if "starlight" not in chosen.methods and self.starlight is not None:
            raise UsageError("--starlight is given, but --methods lacks starlight")

    def job(self, library: LibraryRef, chosen: FitSettings) -> FitJob:
        from popfit.graphs.fit_job import FitJob
        from popfit.readers.starlight.program import Program

        program = None if self.starlight is None else Program.find(self.starlight, self.starlight_timeout)
        return FitJob(library, chosen, starlight=program).checked()


def _priors(name: str, value: Any) -> Priors:
    from popfit.readers.option_files import read_priors

    return read_priors(name, value)


@dataclass(frozen=True, kw_only=True)
class Synthesis:
    """How the galaxies of an atlas are made."""

    given: Partial[AtlasSettings] = given(AtlasSettings)
    priors: Priors | None = GALAXIES.option(
        None, "A TOML file that changes priors of the atlas.", Check(_priors)
    )

    def settings(self, library: LibraryRef | None = None) -> AtlasSettings:
        """What is left at its default is narrowed to what the library has."""
        usual = AtlasSettings(priors=self.priors or Priors())
        return self.given.over(usual if library is None else usual.within(library.load()))


def _colours(name: str, value: Any) -> Floats:
    from popfit.readers.option_files import read_two_columns

    return read_two_columns(name, value)


def _error_curve(name: str, value: Any) -> ErrorCurve:
    from popfit.readers.option_files import read_error_curve

    return read_error_curve(name, value)


def error_shape_option() -> ErrorCurve:
    return GALAXIES.option(SDSS_ERRORS, "A file of wavelength and relative error.", Check(_error_curve))


@dataclass(frozen=True, kw_only=True)
class Sample:
    """Which galaxies become mocks, and with what noise."""

    settings: Partial[MockSettings] = given(MockSettings)
    colours: Floats | None = GALAXIES.option(
        None, "A file of u-g and g-r for the sample to match.", Check(_colours)
    )
    error_shape: ErrorCurve = error_shape_option()

    def over(self, base: MockSettings) -> MockSettings:
        return self.settings.over(replace(base, colours=self.colours, error_curve=self.error_shape))
