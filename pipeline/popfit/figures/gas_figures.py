"""The gas of a run's galaxies: the BPT diagram, and star formation against mass."""

import numpy as np
from matplotlib.figure import Figure

from popfit.figures.population_figures import MASS_LABELS
from popfit.figures.style import DATA, PALETTE, legend_above, new_figure, styled
from popfit.measures.gas import kauffmann, kewley
from popfit.support.numerics.arrays import Floats

CLASSES = {
    "star-forming": (PALETTE[0], "o"),
    "composite": (PALETTE[2], "s"),
    "agn": (PALETTE[1], "^"),
    "retired": (PALETTE[3], "v"),
    "": (DATA, "."),
}
Points = dict[str, tuple[Floats, Floats]]  # by class


@styled
def gas_figure(ratios: Points, rates: Points, mass: str) -> Figure:
    figure = new_figure(8, 3.9)
    bpt, sequence = figure.subplots(1, 2)
    for axes, points in ((bpt, ratios), (sequence, rates)):
        size = 3.5 if sum(x.size for x, _ in points.values()) < 1000 else 1.2
        for name, (x, y) in points.items():
            colour, marker = CLASSES[name]
            axes.plot(
                x, y, marker, color=colour, markersize=size, label=name or "unclassified", rasterized=True
            )
    for curve, last, dashes in ((kauffmann, -0.1, "--"), (kewley, 0.3, "-")):
        x = np.linspace(-1.28, last, 100)
        bpt.plot(x, curve(x), dashes, color="k", linewidth=0.8)
    bpt.set(
        xlim=(-1.8, 0.7), ylim=(-1.3, 1.4), xlabel="log ([N II] 6583 / Hα)", ylabel="log ([O III] 5007 / Hβ)"
    )
    sequence.set(xlabel=MASS_LABELS[mass], ylabel=r"log (SFR / $M_\odot$ yr$^{-1}$)")
    legend_above(figure, bpt)
    return figure
