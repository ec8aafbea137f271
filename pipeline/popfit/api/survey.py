"""popfit.survey."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from popfit.api.calibrating import CALIBRATION_SIZE, Realism, why_no_calibration
from popfit.api.command import runs
from popfit.api.fitting import LINES_HELP, Fitting
from popfit.api.groups import Model, table_option
from popfit.atlas.settings import AtlasSettings
from popfit.models.settings import FitSettings
from popfit.options import Location, Names, Numbers
from popfit.options.checks import INPUT_PATH, OUTPUT_PATH, SWITCH, Check
from popfit.options.declare import ERRORS, MODEL, OUTPUT, argument, group

if TYPE_CHECKING:
    import xarray as xr

    from popfit.calibration.training import TrainingSettings
    from popfit.cluster.runner import Runner
    from popfit.graphs.fit_job import FitJob
    from popfit.readers.calibration import CalibrationRef

log = logging.getLogger("popfit")


@dataclass(frozen=True, kw_only=True)
class Survey(Fitting):
    folder: Location = argument("The folder to write.", OUTPUT_PATH, changes_results=False)
    table: Location | None = table_option("A .csv, .ecsv, .fits or .parquet (FOLDER/catalogue.fits).")
    model: Model = group(
        Model,
        methods={"help": "As for fit (tgaspex)."},
        dust={"help": "calzetti (default), cf00 or ccm."},
        polynomial={"help": "Degree of a polynomial that absorbs errors of the flux calibration (12)."},
    )
    calibration: Location | None = ERRORS.option(
        None,
        "A store from popfit calibrate, or none. By default one is made for these spectra.",
        Check(INPUT_PATH.convert, is_path=True),
    )
    lines: bool = MODEL.option(True, LINES_HELP, SWITCH)
    calibration_size: int = ERRORS.option(4000, "Mocks in the calibration that is made.", CALIBRATION_SIZE)
    realism: Realism = group(Realism, systematics={"default": "real"})
    report: bool = OUTPUT.option(True, "End with the report.", SWITCH)

    @property
    def _is_raw(self) -> bool:
        return isinstance(self.calibration, str) and self.calibration.lower() == "none"

    def validate(self) -> None:
        super().validate()
        self.realism.check()

    def settings(self, base: FitSettings) -> FitSettings:
        return super().settings(replace(base, methods=("tgaspex",), dust="calzetti", polynomial=12))

    def job(self, synthetic: dict[str, Any]) -> FitJob:
        """A calibration that does not suit is refused now, and applied only after the fits."""
        stated = None if self._is_raw else self.calibration
        return replace(Fitting.job(replace(self, calibration=stated), synthetic), calibration=None)

    def _training(self, job: FitJob, fits: xr.Dataset) -> TrainingSettings:
        from popfit.calibration.training import Selection, TrainingSettings

        size = self.calibration_size
        settings = job.settings
        instruments, snr, spectra = self.realism.set_ups(fits, settings.scan, size)
        selection = Selection(settings.mask, settings.clip)
        priors = AtlasSettings().within(job.library.load()).priors
        training = TrainingSettings(
            size, snr, tuple(instruments), (selection,), self.seed, priors=priors, spectra=spectra
        )
        return self.realism.added_to(training, job.library, fits)

    def _replaces(self, url: str) -> bool:
        """Of a store that follows from the fits."""
        from popfit.stores.damage import find_damage
        from popfit.stores.root import read_attrs

        return self.overwrite or bool(self.update and read_attrs(url) and find_damage(url))

    def _calibration(
        self, runner: Runner, folder: str, job: FitJob, fits: xr.Dataset
    ) -> CalibrationRef | None:
        from popfit.graphs.calibration import write_calibration
        from popfit.graphs.fit_job import FitJob
        from popfit.readers.calibration import CalibrationRef
        from popfit.stores.surveys import CALIBRATION, FITS

        if self._is_raw or fits.attrs.get("nothing_fitted"):
            return None
        library = job.library.load()
        url = self.calibration or f"{folder}/{CALIBRATION}"
        if self.calibration is None:
            gaps = (
                None
                if library.available.all()
                else "mocks need a library with every age at every metallicity"
            )
            if reason := why_no_calibration(job.settings) or gaps:
                log.warning("The table has no error bars: %s", reason)
                return None
            training = self._training(job, fits)
            runner.prefer_in_process(False)
            write_calibration(
                runner,
                str(url),
                FitJob(job.library, job.settings),
                training,
                None,
                self._replaces(str(url)),
                f"{folder}/{FITS}",
                follows_run=True,
            )
        return CalibrationRef.find(url, job.library, job.settings)

    def run(self) -> xr.Dataset:
        from popfit.explore.maps import can_be_mapped
        from popfit.files.locations import as_folder
        from popfit.graphs.intervals import write_intervals
        from popfit.stores.root import read_attrs
        from popfit.stores.surveys import FITS, INTERVALS, open_survey
        from popfit.stores.tables import TableTarget

        folder = as_folder(self.folder)
        url = f"{folder}/{FITS}"
        table = TableTarget(self.table or f"{folder}/catalogue.fits", self.overwrite, url)
        maps = self.map_target(url)
        # Raw values must not replace, even for a moment, a table that has its error bars.
        raw_table = None if read_attrs(f"{folder}/{INTERVALS}") and not self.overwrite else table
        with self.runner() as runner, self.fitted(runner, url, raw_table, folder) as (job, fits):
            if raw_table:
                log.info("Raw values: %s", table.url)
            if calibration := self._calibration(runner, folder, job, fits):
                runner.prefer_in_process(fits["name"].size < 2000)
                intervals = f"{folder}/{INTERVALS}"
                write_intervals(runner, url, intervals, job, calibration, self._replaces(intervals))
            if calibration or not raw_table:
                table.write_fits(open_survey(folder, lazy=False))
                log.info("Table: %s", table.url)
            if can_be_mapped(fits) and not fits.attrs.get("nothing_fitted"):
                maps = maps or self.map_target(url, f"{folder}/maps.fits")
                self.write_maps(maps, open_survey(folder, lazy=False))
            if self.report and not fits.attrs.get("nothing_fitted"):
                from popfit.report.writing import report_folder, write_report

                write_report(runner, folder, report_folder(folder), self.overwrite)
        return open_survey(folder)


@runs(Survey)
def survey(
    inputs: Any,
    folder: Location,
    *,
    table: Location | None = None,
    plot: Location | bool | None = None,
    save_model: bool = False,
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
    cap_age: bool = False,
    polynomial: int | None = None,
    polynomial_prior: float | str | None = None,
    hot_stars: bool = False,
    lines: bool = True,
    errors: str | None = None,
    draws: int = 50,
    seed: int = 0,
    calibration: Location | None = None,
    calibration_size: int = 4000,
    systematics: str = "real",
    flux_scale: float | None = None,
    flux_tilt: float | None = None,
    flux_ripple: float | None = None,
    dust_spread: float | None = None,
    line_strength: float | None = None,
    other_histories: float | None = None,
    library_term: Location | None = None,
    report: bool = True,
    starlight: Location | None = None,
    starlight_timeout: float = 1800.0,
    redshift: float | None = None,
    ebv: float | None = None,
    dust_map: Location | None = None,
    distance: float | None = None,
    cosmology: str = "Planck18",
    flux_unit: str | None = None,
    wavelength_unit: str | None = None,
    medium: str | None = None,
    fwhm: float | None = None,
    resolving_power: float | None = None,
    uncertainty: str | None = None,
    columns: Names | None = None,
    hdu: int | str | None = None,
    wavelength_axis: Numbers | None = None,
    ignore_mask: bool = False,
    mask_means: str | None = None,
    bin_snr: float | None = None,
    bin_map: Location | None = None,
    spaxel_mask: Location | None = None,
    sky_snr: float = 0.5,
    correlated_noise: float = 0.0,
    maps: Location | None = None,
    library: Location | None = None,
    chunk_size: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    cluster: Location | None = None,
    wait: float | None = None,
    dashboard: bool = False,
    update: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Go from real spectra to a catalogue with error bars, and a report: the advised way.

    It takes the inputs and options of ``fit``. Its defaults suit real galaxies, and may improve between
    releases. Everything is written into ``folder``, and repeating the command continues each stage.
    Returns the results, as ``popfit.open(folder)`` does.
    """
