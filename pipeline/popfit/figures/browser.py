"""An interactive view of fits, for a notebook."""

from typing import Any

import numpy as np
import xarray as xr

from popfit.errors import PopfitError, UsageError
from popfit.figures.fit_figure import fit_figure, true_history
from popfit.figures.style import render

_MOST_LISTED = 2000  # beyond this a slider replaces the list


def _labels(fits: xr.Dataset, dim: Any) -> list[str]:
    if dim == "galaxy" and "u_r" in fits:
        return [
            f"{n} (u−r = {colour:.2f})"
            for n, colour in zip(fits[dim].values, fits["u_r"].values, strict=True)
        ]
    return [str(label) for label in fits["name" if fits["name"].ndim == 1 else dim].values]


def browser(fits: xr.Dataset, truth: xr.Dataset | None) -> Any:
    """Build a widget that draws the chosen spectrum's fits by the chosen methods."""
    try:
        import ipywidgets as widgets
    except ImportError:
        raise PopfitError("browse needs ipywidgets; install popfit with its notebook extra") from None
    if fits.attrs.get("popfit_kind") != "fits" or not fits["name"].size:
        raise UsageError("expected results of popfit.fit, with at least one spectrum")
    pickers = {
        dim: widgets.Dropdown(
            options=list(zip(_labels(fits, dim), range(size), strict=True)), description=str(dim)
        )
        if size <= _MOST_LISTED
        else widgets.IntSlider(max=size - 1, description=str(dim), continuous_update=False)
        for dim, size in fits["name"].sizes.items()
    }
    names = np.atleast_1d(fits["method"].values).tolist()
    ticks = {
        name: widgets.Checkbox(
            len(names) < 3 or name in ("dynbas3", "tgaspex"),
            description=name,
            indent=False,
            layout={"width": "auto", "margin": "0 1em"},
        )
        for name in names
    }
    picture = widgets.Image(format="png", layout={"max_width": "100%", "width": "800px"})
    message = widgets.Label()

    def redraw(_: object = None) -> None:
        fit = fits.isel({dim: picker.value for dim, picker in pickers.items()})
        chosen = [name for name, tick in ticks.items() if tick.value] or names
        try:
            figure = fit_figure(
                fit.sel({"method": chosen}) if "method" in fit.dims else fit, true_history(fit, truth)
            )
        except PopfitError as error:
            picture.value = b""
            message.value = str(error)
        else:
            picture.value = render(figure, "png")
            message.value = ""

    for control in (*pickers.values(), *ticks.values()):
        control.observe(redraw, "value")
    redraw()
    rows = (
        widgets.HBox(list(controls.values()), layout={"flex_flow": "row wrap"})
        for controls in (pickers, ticks)
    )
    return widgets.VBox([*rows, message, picture])
