"""What a report shows, given the stores that there are."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from popfit.calibration.coverage import coverage, intervals_in, snr_groups
from popfit.errors import PopfitError
from popfit.graphs.basis import find_basis
from popfit.models.settings import FitSettings
from popfit.readers.libraries import LibraryRef
from popfit.recovery.regroup import has_truth
from popfit.report import atlas_figures, residual_figures, result_figures
from popfit.report.fit_figure import fit_figure
from popfit.report.panel import Panel
from popfit.report.style import render
from popfit.report.survey_panels import survey_panels

_BASIS_SIZE = 12


@dataclass
class Stores:
    atlas: xr.Dataset | None = None
    mocks: xr.Dataset | None = None
    fits: xr.Dataset | None = None
    residuals: xr.Dataset | None = None
    basis: xr.Dataset | None = None
    calibration: xr.Dataset | None = None
    evolution: list[xr.Dataset] = field(default_factory=list)  # its fits and its mocks


class Drawn(NamedTuple):
    png: bytes = b""
    pdf: bytes = b""
    problem: str = ""


def draw(panel: Panel, mark: str) -> Drawn:
    """Render a panel as PNG and PDF.

    A figure whose input has gone is left out with its reason; the rest of the report still stands.
    """
    try:
        figure = panel.draw()
    except PopfitError as error:
        return Drawn(problem=str(error))
    return Drawn(render(figure, "png", mark), render(figure, "pdf", mark))


def _mock_fit(fits: xr.Dataset, mocks: xr.Dataset | None, galaxy: int) -> Figure:
    fit = fits.isel(galaxy=galaxy, snr=0, realisation=0)
    fit.encoding = fits.encoding
    shown = [method for method in FitSettings.methods if method in fit["method"].values.tolist()]
    title = f"Galaxy {int(fit['galaxy'])}, u−r = {float(fit['u_r']):.2f}, SNRr = {float(fit['snr']):g}"
    truth = None if mocks is None else mocks["sfh"].sel(galaxy=int(fit["galaxy"])).compute()
    return fit_figure(fit.sel({"method": shown}) if shown else fit, truth, title)


def _of_basis(
    figure: Callable[[xr.Dataset], Figure], basis: xr.Dataset | None, library: LibraryRef
) -> Figure:
    return figure(find_basis(library, FitSettings(), _BASIS_SIZE) if basis is None else basis)


def _mock_coverage(fits: xr.Dataset) -> Figure:
    return result_figures.coverage_figure(coverage(fits, snr_groups(fits)))


def _study_panels(stores: Stores) -> Iterator[Panel]:
    fits = stores.fits if stores.fits is not None and has_truth(stores.fits) else None
    residuals = stores.residuals
    if fits is not None:
        at = f"SNRr = {float(fits['snr'][0]):g}"
        order = np.argsort(fits["u_r"].values)
        for letter, kind, galaxy in (
            ("a", "red", order[order.size * 9 // 10]),
            ("b", "blue", order[order.size // 4]),
        ):
            yield Panel(
                f"figure01{letter}-{kind}-galaxy",
                f"Figure 1{letter}. Fits of a {kind} mock",
                "Mass by age, the spectrum with its models, and their residuals.",
                partial(_mock_fit, fits, stores.mocks, int(galaxy)),
            )
        yield Panel(
            "figure02-residuals",
            "Figure 2. Residuals",
            f"At {at}, each of unit area. Dashes mark the median, and dots P16 and P84.",
            partial(residual_figures.residual_histograms, fits),
        )
        yield Panel(
            "figure04-sigma",
            "Figure 4. Velocity dispersion",
            f"At {at}; symbols mark the medians. On the paper's grid, its other methods take gaspex's σ.",
            partial(residual_figures.sigma_residuals, fits),
        )
        yield Panel(
            "figure05-residuals-by-colour",
            "Figure 5. Residuals against colour",
            f"At {at}, with percentiles in bins that hold equal numbers of galaxies.",
            partial(residual_figures.residuals_against_colour, fits),
        )
        if intervals_in(fits):
            yield Panel(
                "coverage-of-mocks",
                "Coverage on these mocks",
                "The share of the intervals that hold the truth.",
                partial(_mock_coverage, fits),
            )
    if residuals is not None:
        yield Panel(
            "figure03-precision-bias",
            "Figure 3. Precision against bias",
            "Bias is the median residual and precision (P84 − P16) / 2. Bars are 68% bootstrap intervals.",
            partial(residual_figures.precision_against_bias, residuals),
        )
        yield Panel(
            "figure06-precision-bias-by-colour",
            "Figure 6. Precision against bias, by colour",
            f"At SNRr = {float(residuals['snr'][0]):g}. A bin with no galaxy is empty.",
            partial(residual_figures.precision_by_colour, residuals),
        )
    if stores.evolution:
        yield Panel(
            "figure07-chemical-evolution",
            "Figure 7. Chemical evolution",
            f"At SNRr = {float(stores.evolution[0]['snr'][0]):g}; symbols mark the medians. "
            "The four histories and Z(t) curves are popfit's own: "
            "the paper shows its curves only in a figure.",
            partial(residual_figures.chemical_evolution, *stores.evolution),
        )


def _appendix_panels(stores: Stores) -> Iterator[Panel]:
    if (source := stores.basis or (stores.fits if stores.residuals else None)) is not None:
        library = LibraryRef(source.attrs["library_path"], source.attrs["library_checksum"])
        yield Panel(
            "figure08-angles",
            "Figure 8. Angles between the ages",
            "Over the wavelengths that a fit uses.",
            partial(_of_basis, atlas_figures.angle_matrix, stores.basis, library),
        )
        yield Panel(
            "figure09-basis",
            "Figure 9. The choice of a basis",
            "S is the sum of squared residuals of an age that is not in the basis, fitted by those that are.",
            partial(_of_basis, atlas_figures.basis_plateau, stores.basis, library),
        )
    if (galaxies := stores.atlas or stores.mocks) is not None:
        yield Panel(
            "figure10-history",
            "Figure 10. A star formation history",
            "An example of the atlas's form, with a burst and a truncation.",
            atlas_figures.history_sketch,
        )
        yield Panel(
            "figure11-colours",
            "Figure 11. Colours",
            "The grey density is the mixture from which target colours are drawn by default, not SDSS data.",
            partial(atlas_figures.colour_plane, stores.atlas, stores.mocks),
        )
        yield Panel(
            "parameters",
            f"Parameters of the {'atlas' if stores.atlas else 'sample'}",
            "Times are look-back times. Only truncated galaxies have the two parameters of a truncation.",
            partial(atlas_figures.parameter_distributions, galaxies),
        )


def panels(stores: Stores) -> Sequence[Panel]:
    """List the panels of a report, in the order in which it shows them."""
    numbered = [*_study_panels(stores), *_appendix_panels(stores)]
    ordered = sorted(numbered, key=lambda panel: (not panel.name.startswith("figure"), panel.name))
    if stores.fits is not None and not has_truth(stores.fits):
        ordered += survey_panels(stores.fits)
    if stores.calibration is not None:
        caption = "On mocks that the calibration did not learn from. " + (
            "They share its library, so they are tested without the library term that the fits are given."
            if "library_offset" in stores.calibration
            else "They share its prior and models, so for real galaxies the intervals are lower limits."
        )
        ordered.append(
            Panel(
                "coverage",
                "Coverage of the calibration",
                caption,
                partial(result_figures.coverage_figure, stores.calibration["coverage"].compute()),
            )
        )
    return ordered
