"""Every variable of every store, declared once."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from popfit.measures.definitions import LICK, LINES
from popfit.models.properties import FITTED, PROPERTIES

OK = "ok"
PENDING = "pending"
RETRY_LATER = "could not be read just now"  # begins the status of a spectrum that the next run tries again


@dataclass(frozen=True)
class Variable:
    description: str
    units: str = "1"
    dtype: Any = np.float64
    compressed: bool = True

    @property
    def fill(self) -> Any:
        """What an unwritten chunk reads as. No finished value can be mistaken for it."""
        return PENDING if self.dtype is str else {"f": np.nan, "i": -1, "b": False}[np.dtype(self.dtype).kind]

    @property
    def attrs(self) -> dict[str, str]:
        return {"units": self.units, "description": self.description}


def _text(description: str) -> Variable:
    return Variable(description, dtype=str)


def _whole(description: str) -> Variable:
    return Variable(description, dtype=np.int64)


def _spectrum(description: str) -> Variable:
    return Variable(description, "solLum/Angstrom", np.float32, compressed=False)


VARIABLES: dict[str, Variable] = {
    "done": Variable("true where every other variable has been written", dtype=bool),
    # Coordinates.
    "galaxy": _whole("index of the galaxy in its atlas"),
    "spectrum": _whole("position among the inputs"),
    "realisation": _whole("noise realisation"),
    "snr": Variable("mean flux / error per pixel in the r band"),
    "method": _text("fitting method"),
    "wavelength": Variable("rest-frame wavelength in air", "Angstrom"),
    "age": Variable("age of the stellar population", "yr"),
    "metallicity": Variable("metallicity of the stellar population, relative to Z = 0.02"),
    "band": _text("SDSS filter"),
    "quantity": _text("recovered quantity; the residuals of mass and sigma_v are fractions of the truth"),
    "colour": _text("bin of rest-frame u-r"),
    # Libraries.
    "ssp_flux": _spectrum("luminosity density per solar mass formed; 0 where the library has no spectrum"),
    "surviving": Variable("share of the mass formed that survives; NaN where the library does not say"),
    "fwhm": Variable("resolution of the library", "Angstrom"),
    # The atlas and its mocks.
    "t_form": Variable("look-back time at which star formation began", "Gyr"),
    "gamma": Variable("rate of the exponential decline of star formation", "1/Gyr"),
    "burst_age": Variable("look-back time at which the burst began", "Gyr"),
    "burst_duration": Variable("length of the burst", "Gyr"),
    "burst_amplitude": Variable("mass of the whole burst over that of the continuous star formation"),
    "t_cut": Variable("look-back time at which the truncation began; NaN if there was none", "Gyr"),
    "tau_cut": Variable("e-folding time after the truncation; NaN if there was none", "Gyr"),
    "metallicity_true": Variable("metallicity of every star, relative to Z = 0.02"),
    "metallicity_history": Variable("metallicity of the stars of each age, relative to Z = 0.02"),
    "tau_v": Variable("V-band optical depth of stars up to 10 Myr old"),
    "mu": Variable("share of tau_v that older stars see"),
    "sfh": Variable("mass formed in each age bin", "solMass", np.float32),
    "magnitude": Variable("absolute AB magnitude, with dust, for one solar mass formed", "mag"),
    "u_r": Variable("rest-frame u-r of the noiseless galaxy", "mag"),
    "flux": _spectrum("luminosity density"),
    "error": _spectrum("standard deviation of flux"),
    "error_shape": Variable("relative error, which every mock shares"),
    # Fits.
    "bin": _whole("number of a bin of the cube's spaxels"),
    "bin_map": _whole("the bin of each spaxel; -1 where it is in none"),
    "n_spaxels": _whole("spaxels in the bin"),
    "bin_x": Variable("mean column of the bin's spaxels, counted from 0"),
    "bin_y": Variable("mean row of the bin's spaxels, counted from 0"),
    "bin_snr": Variable("S/N per pixel of the bin, as foretold from its spaxels"),
    "name": _text("name of the spectrum"),
    "source": _text("file that the spectrum came from"),
    "source_index": _whole("position of the spectrum in its file"),
    "source_checksum": _text("size and CRC-32 of the file, then what a catalogue said of it"),
    "source_listing": _text("digest of the position and magnitudes that a catalogue gave"),
    "status": _text("ok, pending, or why there is no fit"),
    "flags": _text("warnings, separated by |"),
    "n_pixels": _whole("pixels in the fit, after clipping"),
    "n_clipped": _whole("pixels dropped as outliers"),
    "clipped": _text("positions of the clipped pixels among those that entered the fit"),
    "n_components": _whole("templates with a positive coefficient"),
    "chi2": Variable("chi-squared, not reduced"),
    "mass_formed": Variable("mass of all the stars ever formed, within the spectrum's aperture", "solMass"),
    "mass_stellar": Variable(
        "mass that survives today, within the aperture; see the attribute stellar_mass_counts", "solMass"
    ),
    "log_age_mass": Variable("mass-weighted mean of log10(age / yr)", "dex"),
    "log_age_light": Variable("mean of log10(age / yr), weighted by dust-free r-band light", "dex"),
    "log_z_mass": Variable("mass-weighted mean of log10(Z / 0.02)", "dex"),
    "log_z_light": Variable("mean of log10(Z / 0.02), weighted by dust-free r-band light", "dex"),
    "a_v": Variable("V-band attenuation", "mag"),
    "sigma_v": Variable("stellar velocity dispersion", "km/s"),
    "velocity": Variable("velocity relative to the redshift", "km/s"),
    "coefficients": Variable(
        "mass formed in each template; on an arbitrary scale if flagged no_mass", "solMass"
    ),
    "mass_by_age": Variable("the star formation history: coefficients summed over metallicity", "solMass"),
    "aperture_fraction": Variable("share of the whole galaxy's light that is in the spectrum"),
    "mass_stellar_total": Variable("mass_stellar, scaled to the whole galaxy's light and colour", "solMass"),
    "sigma_gas": Variable("velocity dispersion of the gas, less the instrument's", "km/s"),
    "velocity_gas": Variable("velocity of the gas relative to the redshift", "km/s"),
    "a_v_gas": Variable("V-band extinction of the gas, from H-alpha / H-beta", "mag"),
    "sfr": Variable("star formation rate within the aperture, from dust-corrected H-alpha", "solMass/yr"),
    "bpt_class": _text("star-forming, composite, agn or retired; empty if the lines are too weak"),
    "log_oh": Variable("12 + log10(O/H) of star-forming gas, from O3N2", "dex"),
    "dn4000": Variable("the 4000 Angstrom break, in narrow bands of f_nu"),
    "emission": Variable("best-fitting emission lines", "solLum/Angstrom"),
    "degree": _whole("degree of a Legendre polynomial"),
    "polynomial": Variable("c in the factor exp(sum of c P), with each P of unit rms over the fitted range"),
    "hot_share": Variable("share of the fitted light that comes from hot stars"),
    "hot_age": Variable("age of the most metal-poor SSP, which stands in for the hot stars", "yr"),
    "hot_mass": Variable("coefficient of that SSP, which counts towards no mass", "solMass"),
    "ra": Variable("right ascension, as the file or catalogue gives it", "deg"),
    "dec": Variable("declination, likewise", "deg"),
    "redshift": Variable("redshift that was removed"),
    "ebv": Variable("Milky Way E(B-V) that was removed", "mag"),
    "distance": Variable("luminosity distance; NaN if none was needed or known", "Mpc"),
    "vacuum": _whole("1 if the wavelengths were converted from vacuum"),
    "input_units": _text("how the input was read: units of wavelength and flux, and the kind of uncertainty"),
    "not_read": _text("extensions of the file that may hold further spectra, and were left"),
    "snr_pixel": Variable("median flux / error of the fitted pixels"),
    "pixel_width": Variable("median rest-frame width of the fitted pixels", "Angstrom"),
    "resolution": Variable("median sigma of the instrument's line profile; the library's if unknown", "km/s"),
    "wavelength_min": Variable("first fitted rest-frame wavelength", "Angstrom"),
    "wavelength_max": Variable("last fitted rest-frame wavelength", "Angstrom"),
    "n_outside": _whole("pixels outside the wavelength range"),
    "n_invalid": _whole("pixels with a flux or error that is not finite, or an error that is not positive"),
    "n_flagged": _whole("pixels that the file marks as bad"),
    "n_masked": _whole("pixels under the emission-line mask"),
    "rest_wavelength": Variable("rest-frame wavelength in air of each pixel; NaN pads", "Angstrom"),
    "rest_flux": Variable("the spectrum as it was fitted", "solLum/Angstrom"),
    "rest_error": Variable("standard deviation of rest_flux", "solLum/Angstrom"),
    "model": Variable("best-fitting spectrum, over the fitted range", "solLum/Angstrom"),
    "used": Variable("true for the pixels in the fit", dtype=bool),
    "outside_calibration": _text("in what the fit is unlike the calibration's mocks, separated by |"),
    # Calibrations. Residuals of masses are in dex; networks take scaled features and give scaled residuals.
    "mock": _whole("index of the mock"),
    "feature": _text("something that is known of a fit"),
    "property": _text("fitted property"),
    "share": Variable("share of the residuals that lie below a quantile"),
    "term": _text("term of the linear model of the residuals' shape"),
    "interval": _text("kind of interval"),
    "group": _text("group of mocks"),
    "mock_snr": Variable("mean flux / error per pixel in the r band"),
    "held_out": Variable("true for the mocks that only test the calibration", dtype=bool),
    "features": Variable("features of each mock's fit"),
    "fitted": Variable("fitted values, each in its property's unit"),
    "true": Variable("true values, each in its property's unit"),
    "feature_low": Variable("lowest value among the training mocks"),
    "feature_high": Variable("highest value among the training mocks"),
    "feature_centre": Variable("what is subtracted from a feature"),
    "feature_scale": Variable("what a feature is then divided by"),
    "whitening": Variable("takes scaled features to uncorrelated ones"),
    "largest_distance": Variable("greatest length of a training mock's uncorrelated features"),
    "residual_scale": Variable("what fitted - true is divided by"),
    "location_weights": Variable("ReLU networks for the mean residual: each layer's matrix, then its biases"),
    "scale_weights": Variable("ReLU networks for the mean absolute deviation from the mean residual"),
    "shape_weights": Variable("linear model of the quantiles of (residual - location) / scale"),
    "galaxy_kind": _text("light-weighted log age and log Z of a kind of galaxy"),
    "library_offset": Variable("what the libraries give on average, less what this one does"),
    "library_scatter": Variable("how far the libraries scatter about that"),
    "coverage": Variable("share of the held-out mocks whose interval holds the truth"),
    # The basis of Appendix A.
    "other_age": Variable("age of the second stellar population", "yr"),
    "basis_size": _whole("spectra in the basis"),
    "angle": Variable("angle between the spectra of two ages", "deg"),
    "added_age": Variable("the age that joined the basis at this size", "yr"),
    "median_misfit": Variable("median sum of squared residuals of the other spectra, each of unit length"),
    "basis_age": Variable("age of a member of the basis", "yr"),
    # The progress of a run.
    "store": _text("path or URL"),
    "kind": _text("what the store holds"),
    "state": _text("complete, unfinished, updating or damaged"),
    "writer": _text("the process that is writing the store, if any"),
    "n_done": _whole("spectra, or rows, that are finished"),
    "n_failed": _whole("spectra that some method could not fit"),
    "n_pending": _whole("spectra, or rows, that are still to come"),
    "damage": _text("store, variable and rows that are not as they were written, and how"),
    # Residuals, in the units of their quantity.
    "median": Variable("median residual: the bias"),
    "p16": Variable("16th percentile of the residuals"),
    "p84": Variable("84th percentile of the residuals"),
    "precision": Variable("(p84 - p16) / 2"),
    "n_fits": _whole("fits that entered the statistics"),
    "share_at_bound": Variable(
        "share of the fits in which the quantity lies at the edge of its grid or range"
    ),
}


def _derive(names: tuple[str, ...], suffix: str, prefix: str) -> None:
    for name in names:
        VARIABLES[f"{name}_{suffix}"] = replace(VARIABLES[name], description=f"{prefix} {name}")


for _line in LINES:
    VARIABLES[f"flux_{_line}"] = Variable(
        f"flux of {_line}, corrected for the Milky Way alone", "erg/(s cm2)"
    )
    VARIABLES[f"ew_{_line}"] = Variable(
        f"rest-frame equivalent width of {_line}; emission is positive", "Angstrom"
    )
for _index in LICK:
    VARIABLES[_index] = Variable(
        "Lick index at the spectrum's own resolution, less emission lines", "Angstrom"
    )
_derive((*(f"flux_{line}" for line in LINES), "dn4000", *LICK), "error", "standard deviation of")

STATISTICS = ("median", "p16", "p84", "precision")
_derive(PROPERTIES, "true", "true")
_derive(FITTED, "p16", "16th percentile, over Monte Carlo refits, of")
_derive(FITTED, "p84", "84th percentile, over Monte Carlo refits, of")
_CALIBRATED = (*PROPERTIES, "mass_stellar_total")
_derive(_CALIBRATED, "corrected", "bias-corrected")
for _name in _CALIBRATED:
    _unit = "dex" if _name.startswith("mass_") else VARIABLES[_name].units
    for _part, _meaning in (
        ("noise", "differs from galaxy to galaxy"),
        ("systematic", "comes from the library"),
    ):
        VARIABLES[f"{_name}_error_{_part}"] = Variable(
            f"the part of the 68% half-width of {_name} that {_meaning}", _unit
        )
for _level in (68, 95):
    _derive(_CALIBRATED, f"low{_level}", f"lower end of the calibrated {_level}% interval of")
    _derive(_CALIBRATED, f"high{_level}", f"upper end of the calibrated {_level}% interval of")
_derive(STATISTICS, "low", "lower end of the 68% bootstrap interval, over galaxies, of")
_derive(STATISTICS, "high", "upper end of the 68% bootstrap interval, over galaxies, of")
_derive((*STATISTICS, "n_fits"), "by_colour", "within each colour bin:")
