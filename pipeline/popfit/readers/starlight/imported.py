"""An existing STARLIGHT output, as the rows of one of popfit's own fits."""

import numpy as np

from popfit.analysis.analyse import describe_solution, without_masses
from popfit.analysis.observed import sightline_of
from popfit.analysis.prepare import distance_flags
from popfit.analysis.rows import GalaxyRows, quantities_of
from popfit.analysis.step import Analysis
from popfit.analysis.steps.saved_spectra import padded
from popfit.models.decisions import Coverage, Decisions
from popfit.models.galaxy import Galaxy, Spectrum
from popfit.models.model import Model
from popfit.models.parts import Setup
from popfit.models.properties import population_properties
from popfit.models.solution import Mix, Solution
from popfit.readers.options import Overrides
from popfit.readers.spectra.units import flux_conversion
from popfit.readers.starlight.output import CLIPPED, FLAGGED, MASKED, StarlightOutput
from popfit.schema.flags import NO_MASS, RESOLUTION_UNKNOWN, dust_law
from popfit.schema.methods import METHODS
from popfit.schema.quantity import Findings
from popfit.support.files.text import FormatError
from popfit.support.numerics.arrays import Floats, Indices


def _nearest(values: Floats, wanted: Floats) -> Indices:
    return np.abs(np.log(values / wanted[:, None])).argmin(axis=1)


def _decisions(output: StarlightOutput) -> Decisions:
    return Decisions(spectra=(Coverage(*output.wavelength[output.weight > 0][[0, -1]].tolist()),))


def _describe_spectrum(output: StarlightOutput, scale: float, saved_pixels: int) -> dict[str, object]:
    used = output.weight > 0
    error = np.divide(1, output.weight, out=np.full(used.size, np.nan), where=used)
    return {
        "rest_wavelength": padded(output.wavelength, saved_pixels),
        "rest_flux": padded(output.flux * scale, saved_pixels),
        "rest_error": padded(error * scale, saved_pixels),
        "decisions": _decisions(output).to_json(),
        "snr_pixel": np.median((output.flux * output.weight)[used]),
        "pixel_width": np.median(np.diff(output.wavelength)),
        "wavelength_min": output.wavelength[used][0],
        "wavelength_max": output.wavelength[used][-1],
        "n_masked": np.sum(output.weight == MASKED),
        "n_flagged": np.sum(output.weight == FLAGGED),
    }


def _describe_fit(analysis: Analysis, output: StarlightOutput, scale: float) -> Findings:
    """Put the coefficients on the library's nearest SSPs, which also lend their r-band light."""
    grid = analysis.grid
    rows = _nearest(grid.metallicities, output.metallicities)
    columns = _nearest(grid.ages, output.ages)
    masses = output.masses * scale
    used = output.weight > 0
    solution = Solution.of_stars(
        *Mix.from_dense(np.bincount(rows * grid.shape[1] + columns, masses).astype(float)),
        output.chi2,
        redshift=0.0,
        a_v=output.a_v,
        sigma_v=output.broadening,
        velocity=output.velocity,
    )._replace(
        clipped=np.flatnonzero(output.weight[used | (output.weight == CLIPPED)] < 0), n_pixels=output.n_pixels
    )
    model = Model(Setup(grid, analysis.parts, _decisions(output)), METHODS["starlight"])
    findings = describe_solution(model, solution, None)
    findings.values |= population_properties(
        masses,
        grid.r_band_light[rows, columns],
        output.surviving,
        np.log10(output.ages),
        np.log10(output.metallicities),
    )
    findings.values["model"] = padded(output.model * scale, analysis.saved_pixels)
    findings.values["used"] = np.pad(used, (0, analysis.saved_pixels - used.size))
    return findings


def imported_rows(analysis: Analysis, output: StarlightOutput, overrides: Overrides) -> GalaxyRows:
    kind, to_cgs = flux_conversion(overrides.flux_unit, output.wavelength)
    if np.ndim(to_cgs):
        raise FormatError("STARLIGHT fits flux per wavelength, so --flux-unit cannot be per frequency")
    flags = [dust_law(output.law), RESOLUTION_UNKNOWN]
    galaxy = Galaxy((Spectrum(output.wavelength, output.flux, kind=kind),), distance_mpc=overrides.distance)
    flags += distance_flags(galaxy, 0.0)
    sightline = sightline_of(galaxy, analysis.cosmology)
    scale = sightline.luminosity_scale(0.0) * float(to_cgs)
    of_spectrum = Findings(
        _describe_spectrum(output, scale, analysis.saved_pixels) | {"distance": sightline.distance_at(0.0)},
        flags,
    )
    fit = _describe_fit(analysis, output, scale)
    if NO_MASS in flags:
        without_masses(fit, quantities_of(analysis))
    return GalaxyRows(of_spectrum, {"starlight": fit})
