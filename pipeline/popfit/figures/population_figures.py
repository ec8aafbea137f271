"""Figures of a run's spectra as a population."""

from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from popfit.errors import PopfitError
from popfit.figures.population import Cloud, FlagShares
from popfit.figures.style import PALETTE, PROPERTY_LABELS, TRUTH, look, new_figure, styled

_DENSITY = LinearSegmentedColormap.from_list("density", ["#dcebf5", PALETTE[5], PALETTE[0]])
MASS_LABELS = {
    "mass_stellar_total": r"$\log\,(M_\mathrm{stellar,\,total} / M_\odot)$",
    "mass_stellar": r"$\log\,(M_\mathrm{stellar} / M_\odot)$",
    "mass_formed": PROPERTY_LABELS["mass_formed"],
}


def _draw_clouds(figure: Figure, clouds: dict[Any, Cloud]) -> None:
    """Draw each cloud on its axes, with one colour bar for those that are images."""
    peaks = [cloud.counts.max() for cloud in clouds.values() if cloud.counts is not None]
    norm = LogNorm(1, max([10, *peaks]))
    image = None
    for axes, (x, y, counts, trend) in clouds.items():
        if counts is None:
            size = float(np.clip(60 / max(x.size, 1) ** 0.4, 3, 20))
            axes.scatter(x, y, size, color=PALETTE[0], alpha=0.6, linewidths=0)
        else:
            image = axes.pcolormesh(x, y, counts, norm=norm, cmap=_DENSITY, rasterized=True)
        if trend.shape[1] > 1:
            axes.plot(*trend, "o-", color=PALETTE[1], markersize=4, markeredgecolor="white")
    if image is not None:
        figure.colorbar(image, ax=list(clouds), label="Spectra", pad=0.02)


def _label_plainly(axis: Any) -> None:
    """Label a logarithmic axis with as many plain numbers as its range has room for."""
    decades = np.ptp(np.log10(axis.get_view_interval()))
    steps = (1,) if decades > 3 else (1, 2, 5) if decades > 1.3 else (1, 1.5, 2, 3, 5, 7)
    axis.set_major_locator(LogLocator(subs=steps) if decades > 0.5 else MaxNLocator(5))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())


@styled
def quality_against_snr(log_chi2: Cloud, flags: FlagShares, method: str) -> Figure:
    """Draw χ² per pixel and the shares of flags against S/N. Both are binned in log S/N."""
    figure = new_figure(9, 4.4)
    left, right = figure.subplots(1, 2, sharex=True)
    left.set(xscale="log", yscale="log", xlabel="S/N per pixel", ylabel=r"$\chi^2$ per pixel")
    left.set_title(look(method).label, loc="left")
    left.axhline(1, color=TRUTH, linewidth=0.8, linestyle="--")
    x, y, counts, trend = log_chi2
    _draw_clouds(figure, {left: Cloud(10**x, 10**y, counts, 10**trend)})
    for (flag, share), colour, marker in zip(flags.shares.items(), PALETTE, "os^Dv*PX", strict=False):
        right.plot(10**flags.centres, 100 * share, color=colour, marker=marker, markersize=4, label=flag)
    right.set(xlabel="S/N per pixel", ylabel="Spectra with the flag (%)")
    highest = max([5, *(100 * share.max() for share in flags.shares.values())])
    right.set_ylim(-0.03 * highest, 1.05 * highest)
    if flags.shares:
        right.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, columnspacing=1)
    else:
        right.text(0.5, 0.5, "no flag sets any spectra apart", ha="center", transform=right.transAxes)
    for axis in (left.xaxis, left.yaxis):
        _label_plainly(axis)
    return figure


@styled
def mass_relations(clouds: dict[str, Cloud], mass: str, method: str) -> Figure:
    """Draw properties against mass.

    ``clouds`` has each property against the logarithm of the variable ``mass``.
    """
    if not any(cloud.x.size for cloud in clouds.values()):
        raise PopfitError("no spectrum has a mass; see --flux-unit and --distance")
    figure = new_figure(9, 3.2)
    grid = figure.subplots(1, len(clouds), sharex=True)
    _draw_clouds(figure, dict(zip(grid, clouds.values(), strict=True)))
    for axes, name in zip(grid, clouds, strict=True):
        axes.set(xlabel=MASS_LABELS[mass], ylabel=PROPERTY_LABELS[name])
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    grid[0].set_title(look(method).label, loc="left")
    return figure
