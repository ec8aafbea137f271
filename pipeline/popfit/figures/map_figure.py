"""The maps of a cube."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from popfit.figures.style import PROPERTY_LABELS, look, new_figure, styled
from popfit.models.sky import celestial
from popfit.schema.quantities import QUANTITIES
from popfit.support.numerics.arrays import Floats

MAP_LABELS = PROPERTY_LABELS | {
    "mass_formed": r"$\log\,(M_\mathrm{formed} / M_\odot)$ per spaxel",
    "velocity": "stars' velocity (km/s)",
    "h3": "$h_3$",
    "h4": "$h_4$",
    "snr_pixel": "S/N per pixel",
    "bin": "bins",
    "flux_h_alpha": r"log H$\alpha$ (erg/s/cm²) per spaxel",
    "velocity_gas": "gas velocity (km/s)",
    "sigma_gas": "gas σ (km/s)",
}
_COLUMNS = 3


def _drawn(name: str, values: Floats) -> Floats:
    if name == "bin":  # neighbours get unlike colours
        return np.where(values >= 0, values * 0.618 % 1, np.nan)
    return np.log10(np.where(values > 0, values, np.nan)) if QUANTITIES[name].scales_with else values


@styled
def map_figure(maps: xr.Dataset) -> Figure:
    """Draw the maps of one method."""
    names = [name for name in MAP_LABELS if name in maps.data_vars]
    wcs = celestial(maps.attrs.get("wcs", {}))
    rows = -(-len(names) // _COLUMNS)
    figure = new_figure(10, 0.4 + 2.5 * rows)
    figure.suptitle(look(str(maps["method"].values)).label)
    labels = [f"{dim} (pixel)" for dim in maps["a_v"].dims[::-1]]
    for place, name in enumerate(names):
        axes = figure.add_subplot(rows, _COLUMNS, place + 1, projection=wcs)
        values = _drawn(name, maps[name].values)
        axes.set_title(MAP_LABELS[name])
        if not np.isfinite(values).any():
            axes.text(0.5, 0.5, "none", ha="center", transform=axes.transAxes)
            axes.set_axis_off()
            continue
        low, high = np.nanpercentile(values, [0, 100] if QUANTITIES[name].scales_with else [2, 98])
        colours = "RdBu_r" if QUANTITIES[name].kind == "signed" else "tab20" if name == "bin" else "cividis"
        image = axes.imshow(
            values, origin="lower", cmap=colours, vmin=low, vmax=high, interpolation="nearest"
        )
        if name != "bin":
            figure.colorbar(image)
        outer = place + _COLUMNS >= len(names), place % _COLUMNS == 0
        if wcs:
            for coordinate, is_outer in zip(axes.coords, outer, strict=True):
                coordinate.set_ticks(number=3)
                coordinate.set_ticklabel_visible(is_outer)
                label = coordinate.default_label.rpartition(".")[2].upper() if is_outer else ""
                coordinate.set_axislabel(label or " ")
        else:
            axes.set_xlabel(labels[0] if outer[0] else "", parse_math=False)
            axes.set_ylabel(labels[1] if outer[1] else "", parse_math=False)
    return figure
