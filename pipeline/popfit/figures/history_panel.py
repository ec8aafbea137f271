"""The panel of a fit's figure that shows when its stars formed."""

from typing import Any

import numpy as np
import xarray as xr

from popfit.explore.draws import RebuiltDraws
from popfit.explore.histories import HistoryCurve, history_curve
from popfit.explore.rebuild import Rebuilt
from popfit.figures.style import POSTERIOR, TRUTH, look

_FAINTEST = 1e-3  # of the highest rate
_YOUNGEST_GYR = 0.002
_AGE_BINS = np.arange(5.0, 10.41, 0.2)


def _draw_shares(axes: Any, one: xr.Dataset, methods: dict[str, int], truth: xr.DataArray | None) -> None:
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
    _label_rates(axes, one, times, top)


def _label_rates(axes: Any, one: xr.Dataset, times: Any, top: float) -> None:
    unit = r"$M_\odot$/yr" if np.isfinite(one["mass_formed"]).any() else "relative"
    axes.set(xlabel="Look-back time (Gyr)", ylabel=f"SFR ({unit})", xscale="log", xlim=(times[0], times[-1]))
    axes.set(yscale="log", ylim=np.multiply([_FAINTEST, 8], top or 1))
    axes.legend(loc="upper left", ncols=4, fontsize=7)


def _draw_posterior(axes: Any, draws: RebuiltDraws, truth: xr.DataArray | None) -> None:
    edges = draws.first.edges
    rates = draws.histories() / np.diff(edges)
    times = np.r_[min(_YOUNGEST_GYR, edges[1] / 2e9), edges[1:] / 1e9]
    lowest, low, median, high, highest = np.percentile(rates, [2.5, 16, 50, 84, 97.5], axis=0)
    axes.stairs(median, times, baseline=None, color=POSTERIOR, linewidth=1.4, label="posterior's median")
    for bottom, top, alpha, label in ((low, high, 0.3, "68%"), (lowest, highest, 0.12, "95%")):
        axes.stairs(top, times, baseline=bottom, fill=True, color=POSTERIOR, alpha=alpha, label=label)
    if truth is not None:
        mass = np.histogram(truth["age"].values, edges, weights=truth.values)[0]
        axes.stairs(
            mass / np.diff(edges), times, baseline=None, color=TRUTH, linewidth=1, label="true history"
        )
    _label_rates(axes, draws.rebuilt.one, times, high.max())


def draw_history(
    axes: Any,
    rebuilt: Rebuilt,
    draws: RebuiltDraws | None,
    methods: dict[str, int],
    truth: xr.DataArray | None,
) -> None:
    one = rebuilt.one
    if draws:
        _draw_posterior(axes, draws, truth)
    elif one.attrs["settings"].get("history_prior") is not None and truth is None:
        _draw_rates(axes, one, {name: history_curve(rebuilt, at) for name, at in methods.items()}, methods)
    else:
        _draw_shares(axes, one, methods, truth)
