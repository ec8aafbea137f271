"""The paper's Figure 1: a spectrum, its models, their residuals, and mass by age."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from popfit.explore.histories import HistoryCurve, history_curve
from popfit.explore.rebuild import Rebuilt
from popfit.figures.band_figures import draw_bands, has_bands
from popfit.figures.style import TRUTH, look, new_figure, styled
from popfit.schema.flags import NO_FLUX_UNIT
from popfit.support.numerics.arrays import Mask

_BACKING = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1}
_SPECTRUM = "#aaaaaa"
_LEFT_OUT = "#e0e0e0"  # light enough for the models to stand out
_LINES = "#000000"
_CLOSE_UPS = {"[O II]": (3700, 3760), "Hβ, [O III]": (4830, 5040), "Hα, [N II], [S II]": (6510, 6770)}
_CLOSE_UP_HEIGHT = 1.6
_BANDS_HEIGHT = 1.9
_FAINTEST = 1e-3  # of the highest rate
_YOUNGEST_GYR = 0.002
_AGE_BINS = np.arange(5.0, 10.41, 0.2)


def _continuum(spectrum: xr.Dataset) -> Any:
    return spectrum["continuum" if "continuum" in spectrum else "model"].values


def _with_breaks(spectrum: xr.Dataset) -> xr.Dataset:
    """Blank the first pixel of each further spectrum, so that no line joins it to the last of another."""
    wavelength = spectrum["wavelength"].values
    is_first = xr.DataArray(np.r_[False, np.diff(wavelength) <= 0], dims="wavelength")
    return spectrum.map(lambda values: values.where(~is_first, False if values.dtype == bool else np.nan))


def _draw_history(axes: Any, one: xr.Dataset, methods: dict[str, int], truth: xr.DataArray | None) -> None:
    def binned(mass: xr.DataArray) -> Any:
        log_age = np.clip(np.log10(mass["age"].values), _AGE_BINS[0], _AGE_BINS[-1])
        return np.histogram(log_age, _AGE_BINS, weights=mass.values / float(mass.sum()))[0]

    if truth is not None:
        axes.stairs(binned(truth), _AGE_BINS, color=TRUTH, linewidth=1, label="true history")
    for position, (method, column) in enumerate(methods.items()):
        style = look(method)
        share = binned(one["coefficients"].isel(method=column).sum("metallicity"))
        centres = _AGE_BINS[:-1] + 0.2 * (position + 1) / (len(methods) + 1)
        axes.vlines(
            centres[share > 0], 1e-4, np.maximum(share[share > 0], 1e-4), color=style.colour, linewidth=1
        )
        mass = float(one["mass_formed"][column])
        label = style.label + (rf", $\log M_\mathrm{{formed}}$ = {np.log10(mass):.2f}" if mass > 0 else "")
        axes.plot(
            centres[share > 0], share[share > 0], style.marker, color=style.colour, markersize=4, label=label
        )
    axes.set(xlabel="log (age / yr)", ylabel="Mass fraction", yscale="log", ylim=(1e-4, 2), xlim=(4.9, 10.5))
    axes.legend(loc="upper left", ncols=1 + (len(methods) > 3), fontsize=7)


def _draw_rates(axes: Any, one: xr.Dataset, curves: dict[str, HistoryCurve], methods: dict[str, int]) -> None:
    top = 0.0
    for method, (edges, rate, band) in curves.items():
        style = look(method)
        times = np.r_[_YOUNGEST_GYR, np.sqrt(edges[1:-1] * edges[2:]) / 1e9, edges[-1] / 1e9]
        mass = float(one["mass_formed"][methods[method]])
        label = style.label + (rf", $\log M_\mathrm{{formed}}$ = {np.log10(mass):.2f}" if mass > 0 else "")
        axes.plot(
            times, np.r_[rate, rate[-1]].clip(_FAINTEST * rate.max() or 1e-9), color=style.colour, label=label
        )
        if band is not None:
            ends = np.c_[band, band[:, -1]]
            axes.fill_between(
                times, *ends, color=style.colour, alpha=0.25, linewidth=0, label="68%: noise and prior"
            )
        top = max(top, (rate if band is None else band[1]).max())
    unit = r"$M_\odot$/yr" if np.isfinite(one["mass_formed"]).any() else "relative"
    axes.set(xlabel="Look-back time (Gyr)", ylabel=f"SFR ({unit})", xscale="log", xlim=(times[0], times[-1]))
    axes.set(yscale="log", ylim=np.multiply([_FAINTEST, 8], top or 1))
    axes.legend(loc="upper left", ncols=2, fontsize=7)


def _draw_spectrum(axes: Any, spectrum: xr.Dataset, methods: dict[str, int], unit: str) -> None:
    wavelength = spectrum["wavelength"].values
    models = spectrum["model"].values[list(methods.values())]
    top = 1.3 * (
        np.nanpercentile(_continuum(spectrum)[list(methods.values())], 99.5) or np.nanmax(models) or 1
    )
    power = int(np.floor(np.log10(top)))
    if "flux" in spectrum:
        flux = spectrum["flux"].values
        used = spectrum["used"].values.any(axis=0)
        top = max(top, 1.1 * np.percentile(flux[used], 98))
        if not used.all():
            axes.plot(
                wavelength, flux / 10.0**power, color=_LEFT_OUT, linewidth=0.5, label="masked or clipped"
            )
        axes.plot(
            wavelength,
            np.where(used, flux, np.nan) / 10.0**power,
            color=_SPECTRUM,
            linewidth=0.4,
            label="data",
        )
    for layer, (method, model) in enumerate(zip(methods, models, strict=True)):
        axes.plot(
            wavelength,
            model / 10.0**power,
            color=look(method).colour,
            linewidth=0.9,
            dashes=(4, 4 * layer) if layer else (),  # models nearly coincide, and would hide each other
            label=look(method).label,
        )
    axes.set(ylim=(0, 1.12 * top / 10.0**power), ylabel=rf"$L_\lambda$ ($10^{{{power}}}$ {unit})")
    axes.set_xlim(*np.percentile(wavelength[np.isfinite(models[0])], [0, 100]))
    legend = axes.legend(
        loc="upper center", ncols=4, fontsize=7, frameon=True, edgecolor="none", framealpha=0.9
    )
    for line in legend.get_lines():
        line.set(linewidth=2, linestyle="-")


def _draw_residuals(axes: Any, spectrum: xr.Dataset, fit: xr.Dataset, method: str, column: int) -> None:
    model = spectrum["model"].values[column]
    used = spectrum["used"].values[column]
    # Over the model, not over the data as in the paper: noisy data pass through zero.
    fraction = spectrum["flux"].values / np.where(used & (model > 0), model, np.nan) - 1
    axes.plot(spectrum["wavelength"], fraction, color=look(method).colour, linewidth=0.4)
    axes.axhline(0, color=TRUTH, linewidth=0.5)
    reach = 1.6 * max(np.percentile(np.abs(np.nan_to_num(fraction[used])), 98) if used.any() else 0, 1e-6)
    axes.set(ylim=(-reach, reach), ylabel=r"$\Delta L_\lambda / L_\lambda$")
    summary = (
        rf"{look(method).label}: $\chi^2/N$ = {float(fit['chi2'][column] / fit['n_pixels'][column]):.3f}, "
        rf"$A_V$ = {float(fit['a_v'][column]):.2f}, $\sigma_v$ = {float(fit['sigma_v'][column]):.0f} km/s"
    )
    summary += "".join(rf", $h_{n}$ = {float(fit[f'h{n}'][column]):z.2f}" for n in (3, 4) if f"h{n}" in fit)
    if "agn_fraction" in fit and (share := float(fit["agn_fraction"][column])) > 0:
        summary += f", nucleus {share:.0%}"
    axes.text(0.99, 0.93, summary, transform=axes.transAxes, ha="right", va="top", fontsize=7, bbox=_BACKING)


def _close_ups(spectrum: xr.Dataset, column: int) -> dict[str, Mask]:
    if "emission" not in spectrum:
        return {}
    wavelength = spectrum["wavelength"].values
    known = np.isfinite(spectrum["model"].values[column])
    regions = {
        title: known & (wavelength > low) & (wavelength < high) for title, (low, high) in _CLOSE_UPS.items()
    }
    return {title: inside for title, inside in regions.items() if inside.sum() > 20}


def _draw_lines(
    panel: Any, spectrum: xr.Dataset, close_ups: dict[str, Mask], method: str, column: int
) -> None:
    """In units of the stars' median there."""
    stars = _continuum(spectrum)[column]
    emission = spectrum["emission"].values[column]
    grid = panel.subplots(
        1, len(close_ups), squeeze=False, width_ratios=[inside.sum() ** 0.5 for inside in close_ups.values()]
    )
    for axes, (title, inside) in zip(grid[0], close_ups.items(), strict=True):
        wavelength = spectrum["wavelength"].values[inside]
        level = np.median(stars[inside]) or 1
        axes.plot(wavelength, spectrum["flux"].values[inside] / level, color=_SPECTRUM, linewidth=1.6)
        axes.plot(
            wavelength,
            (stars + emission)[inside] / level,
            color=_LINES,
            linewidth=0.7,
            label="stars and lines",
        )
        axes.plot(wavelength, stars[inside] / level, color=look(method).colour, linewidth=0.7)
        axes.set_title(title, fontsize=8)
        axes.margins(x=0)
        axes.locator_params(axis="x", nbins=3)
    grid[0, 0].set_ylabel("Relative flux")
    grid[0, -1].legend(fontsize=7, loc="upper right")


def true_history(one: xr.Dataset, truth: xr.Dataset | None) -> xr.DataArray | None:
    """``truth`` is the mocks or atlas that the fitted spectrum came from."""
    if truth is None:
        return None
    return (
        truth["sfh"].sel(galaxy=one["galaxy"].item()) if "galaxy" in truth.dims else truth["sfh"]
    ).compute()


@styled
def fit_figure(fits: xr.Dataset, truth: xr.DataArray | None = None, title: str | None = None) -> Figure:
    """``fits`` is of one galaxy; ``truth`` is its true mass by age, if known."""
    rebuilt = Rebuilt(fits)
    one = rebuilt.one
    spectrum = _with_breaks(rebuilt.spectrum())
    methods = {rebuilt.methods[column]: column for column in rebuilt.fitted}
    strips = len(methods) if "flux" in spectrum else 0
    close_ups = _close_ups(spectrum, next(iter(methods.values())))
    height = 4.2 + 0.75 * strips
    further = {"lines": _CLOSE_UP_HEIGHT} if close_ups else {}
    further |= {"bands": _BANDS_HEIGHT} if has_bands(rebuilt) else {}
    figure = new_figure(7.2, height + sum(further.values()))
    upper: Any = figure
    if further:
        upper, *lower = upper.subfigures(1 + len(further), height_ratios=[height, *further.values()])
        if close_ups:
            _draw_lines(lower[0], spectrum, close_ups, *next(iter(methods.items())))
        if "bands" in further:
            draw_bands(lower[-1].subplots(), rebuilt, rebuilt.fitted[0])
    history, main, *below = upper.subplots(2 + strips, height_ratios=[1.8, 3, *[1] * strips])
    history.set_title(title or str(one["name"].item()), parse_math=False)
    if one.attrs["settings"].get("history_prior") is not None and truth is None:
        _draw_rates(history, one, {name: history_curve(rebuilt, at) for name, at in methods.items()}, methods)
    else:
        _draw_history(history, one, methods, truth)
    absolute = np.isfinite(one["mass_formed"]).any() and NO_FLUX_UNIT not in " ".join(
        np.ravel(one["flags"].values)
    )
    _draw_spectrum(main, spectrum, methods, r"$L_\odot$/Å" if absolute else "input units")
    for axes, (method, column) in zip(below, methods.items(), strict=False):
        axes.sharex(main)
        _draw_residuals(axes, spectrum, one, method, column)
    for axes in [main, *below][:-1]:
        axes.tick_params(labelbottom=False)
    [main, *below][-1].set_xlabel("Rest-frame wavelength in air (Å)")
    return figure
