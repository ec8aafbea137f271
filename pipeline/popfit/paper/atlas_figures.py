"""The paper's Figures 8 to 11, and the atlas's parameters."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from popfit.explore.selection import variable
from popfit.figures.style import DATA, PALETTE, TRUTH, new_figure, styled
from popfit.synthesis.history import age_bin_edges, ssag_history
from popfit.synthesis.sample import COLOUR_BINS, target_colours

_MARKERS = "os^Dv*P"
# The label of each parameter, and whether it is drawn as a logarithm.
_PARAMETERS = {
    "t_form": (r"$T_\mathrm{form}$ (Gyr)", False),
    "gamma": (r"$\gamma$ (Gyr$^{-1}$)", False),
    "burst_age": (r"$B_\mathrm{age}$ (Gyr)", False),
    "burst_duration": (r"$B_\mathrm{ext}$ (Gyr)", False),
    "burst_amplitude": (r"$\log A$", True),
    "t_cut": (r"$T_\mathrm{cut}$ (Gyr)", False),
    "tau_cut": (r"$\log\,(\tau_\mathrm{cut}$ / Gyr)", True),
    "metallicity_true": (r"$Z / Z_\odot$", False),
    "tau_v": (r"$\tau_V$", False),
    "mu": (r"$\mu$", False),
    "sigma_v_true": (r"$\sigma_v$ (km/s)", False),
    "a_v_true": (r"$A_V$ (mag)", False),
}


@styled
def angle_matrix(basis: xr.Dataset) -> Figure:
    solar = basis.isel(metallicity=int(np.abs(np.log(basis["metallicity"].values)).argmin()))
    log_age = np.log10(basis["age"].values)
    figure = new_figure(4.8, 3.9)
    axes = figure.subplots()
    mesh = axes.pcolormesh(log_age, log_age, solar["angle"].values, cmap="cividis", vmin=0, rasterized=True)
    members = np.log10(basis["basis_age"].values)
    axes.plot(
        members,
        members,
        "o",
        color="white",
        markeredgecolor=TRUTH,
        markersize=4,
        clip_on=False,
        label="the basis",
    )
    figure.colorbar(mesh, label=r"$\theta_{ij}$ (degrees)")
    title = rf"$Z = {float(solar['metallicity']):g}\,Z_\odot$"
    axes.set(xlabel=r"log (age$_i$ / yr)", ylabel=r"log (age$_j$ / yr)", title=title)
    axes.legend(loc="upper left", frameon=True)
    return figure


@styled
def basis_plateau(basis: xr.Dataset) -> Figure:
    figure = new_figure(4.8, 3.6)
    axes = figure.subplots()
    misfit = basis["median_misfit"].values
    for track, z in enumerate(basis["metallicity"].values):
        marker = _MARKERS[track % len(_MARKERS)]
        label = rf"$Z = {z:g}\,Z_\odot$"
        axes.plot(
            basis["basis_size"], misfit[track] / misfit[track, 1], marker=marker, markersize=3.5, label=label
        )
    axes.axvline(basis.sizes["member"], color=DATA, linestyle=":", linewidth=0.9, label="the size in use")
    axes.set(xlabel="Spectra in the basis", ylabel="Median $S$, relative to two spectra", yscale="log")
    axes.legend()
    return figure


@styled
def history_sketch() -> Figure:
    values = {"t_form": 12.0, "gamma": 0.15, "burst_age": 7.5, "burst_duration": 0.3, "burst_amplitude": 0.05}
    values |= {"t_cut": 3.0, "tau_cut": 0.5}
    ages = np.arange(0.005, 13.7, 0.01) * 1e9
    mass = ssag_history({name: np.array([value]) for name, value in values.items()}, ages)[0]
    time = ages / 1e9
    rate = mass / np.diff(age_bin_edges(ages))
    figure = new_figure(4.8, 3.1)
    axes = figure.subplots()
    axes.plot(time, rate, color=PALETTE[0])
    notes = {
        r"$T_\mathrm{form}$": (11.98, (0, 14)),
        r"$\propto e^{-\gamma t}$": (10.0, (14, 16)),
        r"burst: $B_\mathrm{age}$, $B_\mathrm{ext}$, $A$": (7.25, (62, 0)),
        r"$T_\mathrm{cut}$": (3.0, (0, 22)),
        r"$\propto e^{-t / \tau_\mathrm{cut}}$": (2.4, (32, 16)),
    }
    for text, (when, offset) in notes.items():
        arrow = {"arrowstyle": "-", "color": DATA, "linewidth": 0.6}
        axes.annotate(
            text,
            (when, np.interp(when, time, rate)),
            offset,
            textcoords="offset points",
            ha="center",
            va="center",
            arrowprops=arrow,
        )
    axes.set(
        xlabel="Look-back time (Gyr)",
        ylabel=r"SFR ($M_\odot$ / Gyr per $M_\odot$ formed)",
        xlim=(13.7, 0),
        ylim=(0, 1.2 * rate.max()),
    )
    return figure


def _colours(galaxies: xr.Dataset) -> list[Any]:
    return [variable(galaxies, name).values for name in ("u_g", "g_r")]


@styled
def colour_plane(atlas: xr.Dataset | None, mocks: xr.Dataset | None) -> Figure:
    edges = [
        np.arange(low, high, step)
        for (low, high), step in zip([(-0.3, 3.6), (-0.5, 2.2)], COLOUR_BINS, strict=True)
    ]
    centres = [(axis[1:] + axis[:-1]) / 2 for axis in edges]

    def contour_levels(colours: Any, shares: list[float]) -> tuple[Any, Any]:
        """Return the smoothed density, and the levels that enclose these shares of it."""
        density = gaussian_filter(np.histogram2d(colours[0], colours[1], edges)[0], 2).T
        ordered = np.sort(density.ravel())[::-1]
        return density, np.unique(
            ordered[np.searchsorted(np.cumsum(ordered), np.array(shares) * ordered.sum())]
        )

    figure = new_figure(4.8, 3.9)
    axes = figure.subplots()
    density, levels = contour_levels(target_colours(200_000, 0).T, [0.99, 0.95, 0.8, 0.6, 0.4, 0.2])
    axes.contourf(
        *centres,
        density,
        [*levels, density.max()],
        colors=[str(grey) for grey in np.linspace(0.93, 0.5, levels.size)],
    )
    axes.fill([], [], color="0.75", label="model of SDSS at $z < 0.03$")
    if atlas is not None:
        axes.contour(*centres, *contour_levels(_colours(atlas), [0.995]), colors=PALETTE[0], linewidths=1)
        axes.plot([], [], color=PALETTE[0], label=f"99.5% of the atlas of {atlas.sizes['galaxy']:,}")
    if mocks is not None:
        size = mocks.sizes["galaxy"]
        axes.plot(
            *_colours(mocks),
            "o",
            color=TRUTH,
            markersize=2.5 if size < 1000 else 0.3,
            label=f"the sample of {size:,}",
            rasterized=size >= 1000,
        )
    axes.set(xlabel="$u-g$ (mag)", ylabel="$g-r$ (mag)", xlim=(0, 3), ylim=(-0.3, 1.8))
    axes.legend(loc="upper left")
    return figure


@styled
def parameter_distributions(galaxies: xr.Dataset) -> Figure:
    figure = new_figure(9, 5.6)
    grid = figure.subplots(3, 4)
    for axes, (name, (label, logarithmic)) in zip(grid.flat, _PARAMETERS.items(), strict=True):
        values = galaxies[name].values
        values = np.log10(values[values > 0]) if logarithmic else values[np.isfinite(values)]
        axes.hist(
            values, int(np.clip(values.size**0.4, 5, 50)), color=PALETTE[0], histtype="stepfilled", alpha=0.7
        )
        axes.set_xlabel(label)
    for row in grid:
        row[0].set_ylabel("Galaxies")
    return figure
