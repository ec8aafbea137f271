"""A run of fits in words and rows, for the terminal and the page alike."""

from collections import Counter
from functools import cached_property

import numpy as np
import xarray as xr

from popfit.numerics.arrays import Mask
from popfit.stores.layout import batches_of
from popfit.stores.variables import OK

APERTURE_NOTE = (
    "Masses and star formation rates are those within the spectrum's aperture. mass_stellar_total is the "
    "whole galaxy's, and needs its magnitudes, as mag_g and mag_i in a catalogue."
)
FLAG_NOTES = {
    "rest_frame_assumed": "taken as rest frame, in air; give --redshift if that is wrong",
    "no_flux_unit": "no flux unit, so masses are as if the flux were in L☉/Å; give --flux-unit",
    "no_distance": "no distance at redshift 0; give --distance",
    "no_mass": "no mass, since the flux has no absolute scale; see --flux-unit and --distance",
    "noise_estimated": "no errors, so the noise was estimated from the spectrum",
    "resolution_unknown": "σ is relative to the library's resolution; give --fwhm or --resolving-power",
    "no_milky_way_correction": "not corrected for Milky Way dust; give --ebv",
    "distance_uncertain": "so near that the redshift is a poor measure of distance; give --distance",
    "redshift_doubtful": "the survey warns of its redshift",
    "fibre_warning": "the survey warns of its fibre",
    "class_qso": "the survey classes it as a quasar, which models of stars do not suit",
    "class_star": "the survey classes it as a star",
    "heavily_masked": "the file masks over a third of its pixels; see --ignore-mask and --mask-means",
    "mask_read_as_good": "its mask is false on the spoilt pixels, so true was read as good; see --mask-means",
    "air_or_vacuum": "a velocity near ±83 km/s suggests the wrong medium; give --medium",
    "mass_too_high": "too heavy for a galaxy: the flux unit may lack a factor, or the distance be wrong",
    "mass_too_low": "below 1 M☉: the flux unit may have a factor too many, or the distance be wrong",
    "low_chi2": "χ² is below 0.2 per pixel: the errors are too large, or of another kind; see --uncertainty",
    "columns_assumed": "its columns' names are unknown, so they were taken in order; see --columns",
    "axis_assumed": "CRPIX is missing, or CD and CDELT differ; popfit inspect shows what was taken",
    "arms_assumed": "parts that cover different wavelengths were joined as one object; see --hdu",
    "extensions_not_read": "further extensions may hold spectra: the column not_read names them for --hdu",
    "flux_taken_as_observed": "its wavelengths are at rest; if the flux is too, masses are 1 + z too high",
    "continuum_normalised": "its header says that the continuum was divided out, so only σ means anything",
    "invalid_pixels": "pixels with no finite flux or no positive error were left out",
    "low_snr": "the median S/N is below 3 per pixel; for a cube, see --bin-snr",
    "high_chi2": "χ² is above 2 per pixel",
    **{
        f"{name}_at_bound": "at the edge of its range, so the truth may lie beyond"
        for name in ("a_v", "sigma_v", "velocity", "age", "metallicity")
    },
    "polynomial_large": "the polynomial is far outside its prior: suspect the flux calibration",
    "a_v_unconstrained": "a polynomial with no prior can stand in for dust, so A_V and the mass mean little",
    "no_stellar_mass": "the library has no table of masses, so only mass_formed is known",
    "light_at_youngest_age": "over 25% of the light is at the library's youngest age, and may be younger",
    "no_coordinates": "no position for --dust-map; give ra and dec in a catalogue",
    "complex_lines": "its lines are broad, double or winged, so one Gaussian misses some of their flux",
    "sfr_upper_limit": "an active nucleus or old stars ionise the gas, so sfr is an upper limit",
    "log_oh_extrapolated": "O3N2 is outside the range in which it was calibrated",
    "line_flux_in_input_units": "the spectrum is no observed flux, so line fluxes are in its unit times Å",
    "aperture_exceeds_total": "the spectrum is far brighter than the magnitudes of the whole galaxy",
    "total_mass_without_colour": "only one band could be compared, so the total mass has no colour term",
    "no_band_covered": "the spectrum covers none of the bands of the whole galaxy's magnitudes",
    "dust_law_ccm": "STARLIGHT used the CCM law",
    "outside_calibration": "unlike the calibration's mocks, in what the variable of that name lists",
}
_COLUMNS = {
    "mass_formed": "log M formed",
    "mass_stellar": "log M stellar",
    "log_age_mass": "log age (mass)",
    "log_z_mass": "log Z (mass)",
    "a_v": "A_V",
    "sigma_v": "σ",
}
# Rows beneath a fit's raw values: a label, and the suffixes of the variables that they show.
_FURTHER_ROWS = {
    "  Monte Carlo 68%": ("_p16", "_p84"),
    "  corrected": ("_corrected",),
    "  calibrated 68%": ("_low68", "_high68"),
}


class FitSummary:
    def __init__(self, fits: xr.Dataset) -> None:
        self._fits = fits
        self._status = fits["status"].values.reshape(fits["name"].size, -1)
        self.ok = self._status == OK
        self.failed = np.flatnonzero(~self.ok.all(axis=1))

    @cached_property
    def names(self) -> np.ndarray:
        return self._fits["name"].values.ravel()

    def failures(self, most: int) -> list[tuple[str, str]]:
        """Each name, and its first reason."""
        return [
            (str(self.names[row]), str(self._status[row][~self.ok[row]][0])) for row in self.failed[:most]
        ]

    def not_read(self, most: int) -> list[tuple[str, str]]:
        """Each file that has extensions which were left, and those."""
        left = self._fits["not_read"].values.ravel() if "not_read" in self._fits else np.array([], str)
        files = {str(self.names[row]).partition("[")[0]: str(left[row]) for row in np.flatnonzero(left != "")}
        return list(files.items())[:most]

    def flagged(self) -> dict[str, Mask]:
        """For each flag, the fitted spectra that have it by any method."""
        # A run has few distinct sets of flags, so each is split only once.
        codes: dict[str, int] = {}
        texts = self._fits["flags"].values.ravel().tolist()
        coded = np.reshape([codes.setdefault(text, len(codes)) for text in texts], self.ok.shape)
        sets = [set(text.split("|")) for text in codes]
        fitted = self.ok.any(axis=1)
        return {
            flag: np.array([flag in flags for flags in sets])[coded].any(axis=1) & fitted
            for flag in set().union(*sets) - {""}
        }

    def results(self, most: int) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
        """Headings, and the first rows."""
        fits = self._fits
        methods = self._fits["method"].values

        def values(suffix: str) -> np.ndarray:
            columns = (
                np.log10(fits[n + suffix].values) if n.startswith("mass") else fits[n + suffix].values
                for n in _COLUMNS
            )
            return np.stack(list(columns), axis=-1).reshape(*self.ok.shape, -1)

        raw = values("")
        reduced = (fits["chi2"].values / np.maximum(fits["n_pixels"].values, 1)).reshape(self.ok.shape)
        further = {
            label: np.stack([*map(values, ends)], axis=-1)
            for label, ends in _FURTHER_ROWS.items()
            if f"a_v{ends[0]}" in fits
        }
        rows = []
        for n, m in np.argwhere(self.ok)[:most]:
            rows.append(
                (self.names[n], methods[m], *(f"{value:.2f}" for value in (reduced[n, m], *raw[n, m])))
            )
            rows += [
                ("", label, "", *(" to ".join(f"{end:.2f}" for end in ends) for ends in cells[n, m]))
                for label, cells in further.items()
            ]
        return ("name", "method", "χ²/pixel", *_COLUMNS.values()), rows[:most]


class RunCounts:
    """The counts of a run of any size, with the first ``most`` of its failures and unread extensions."""

    def __init__(self, fits: xr.Dataset, most: int) -> None:
        self.total = fits["name"].size
        self.gone = fits.attrs.get("n_gone", 0)
        self.failed = 0
        self.has_fit = False
        self.failures: list[tuple[str, str]] = []
        self.not_read: dict[str, str] = {}
        flags = Counter[str]()
        needed = fits[[name for name in ("name", "status", "flags", "not_read") if name in fits]]
        for rows in batches_of(fits, fits["status"].dims):
            part = FitSummary(needed.isel({fits["status"].dims[0]: rows}))
            self.failed = self.failed + part.failed.size
            self.has_fit = self.has_fit or bool(part.ok.any())
            self.failures += part.failures(most - len(self.failures))
            self.not_read = dict(list((self.not_read | dict(part.not_read(most))).items())[:most])
            flags += Counter({flag: int(has.sum()) for flag, has in part.flagged().items()})
        self.flag_counts = sorted(flags.items(), key=lambda pair: (-pair[1], pair[0]))

    @property
    def headline(self) -> str:
        kept = f" {self.gone:,} of them are kept from files that have gone." if self.gone else ""
        return f"{self.total - self.failed:,} of {self.total:,} spectra fitted, {self.failed:,} failed.{kept}"
