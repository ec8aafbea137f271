"""The options and steps that popfit.calibrate and popfit.survey share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from popfit.calibration.settings import SYSTEMATICS, Systematics
from popfit.errors import UsageError
from popfit.models.settings import FitSettings
from popfit.options import Location
from popfit.options.checks import (
    INPUT_PATH,
    choice,
    count,
)
from popfit.options.declare import ERRORS, group

if TYPE_CHECKING:
    import xarray as xr

    from popfit.calibration.instruments import SetUps
    from popfit.calibration.training import TrainingSettings
    from popfit.readers.libraries import LibraryRef


CALIBRATION_SIZE = count(200, 10**6)
_MOST_SPECTRA = 400


def why_no_calibration(settings: FitSettings) -> str | None:
    if "starlight" in settings.methods:
        return "the starlight program is too slow to calibrate"
    if "ssp" in settings.methods:
        return "ssp cannot be calibrated, since the mocks are galaxies and not single populations"
    return "fits with --cap-age cannot be calibrated" if settings.cap_age else None


@dataclass(frozen=True, kw_only=True)
class Realism:
    systematics: str = ERRORS.option(
        "none",
        "real: allow for flux errors, dust laws, other histories and the library. none: for noise alone.",
        choice(("real", "none"), "--systematics"),
    )
    sizes: Systematics = group(Systematics)
    library_term: Location | None = SYSTEMATICS.option(
        None,
        "Fits of the same spectra with another library, to measure the library's error from.",
        INPUT_PATH,
    )

    def check(self) -> None:
        if self.systematics == "none" and (self.sizes != Systematics() or self.library_term):
            raise UsageError("the sizes of the systematics, and --library-term, need --systematics real")

    def set_ups(self, fits: xr.Dataset, scan: str, size: int) -> SetUps:
        """On the grid each set-up needs its own scan, and spectra in memory cannot be read again."""
        from popfit.calibration.instruments import observed_set_ups
        from popfit.calibration.training import PER_SPECTRUM

        has_files = "source" in fits or ("input_path" in fits.attrs and "truth_library" not in fits.attrs)
        if self.systematics == "real" and scan == "refine" and has_files:
            return observed_set_ups(fits, min(size // PER_SPECTRUM, _MOST_SPECTRA))
        return observed_set_ups(fits, 101 if scan == "refine" else 3)._replace(spectra=())

    def added_to(
        self, training: TrainingSettings, library: LibraryRef, fits: xr.Dataset | None
    ) -> TrainingSettings:
        from popfit.readers.library_terms import find_library_term

        if self.systematics == "none":
            return training
        term = find_library_term(self.library_term, library, fits)
        run = "" if fits is None else fits.attrs["fingerprint"]
        return replace(training, systematics=self.sizes, library_term=term, run=run)
