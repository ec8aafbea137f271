"""survey's posterior on the paper's mocks and on real galaxies, for docs/validation.md.

python benchmarks/posterior.py FOLDER [paper] [widths] [real]
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

import popfit
from outside_mocks import difference, held
from popfit.models.cosmology import universe_age_yr
from real_data import (
    CATALOGUE,
    DATA,
    LABELS,
    LIBRARIES,
    markdown,
    median_and_scatter,
    reference,
    repeats,
    surveyed,
    values,
    workers,
)

FIVE = {name: label for name, label in LABELS.items() if name != "log_z_light"}
PAPER_MOCKS = 400
POOLED = ["default", LIBRARIES["E-MILES BaSTI"], LIBRARIES["BC03 STELIB"]]


def paper(folder: Path) -> str:
    popfit.atlas(folder / "paper-atlas.zarr", size=20_000, scheduler=workers())
    mocks = folder / "paper-mocks.zarr"
    popfit.mocks(folder / "paper-atlas.zarr", mocks, galaxies=PAPER_MOCKS, realisations=1, snr=20)
    best = popfit.fit(mocks, folder / "paper-fits.zarr", methods="tgaspex", scan="grid", scheduler=workers())
    best = best.squeeze().load()
    ours = surveyed(folder / "paper-survey", mocks, systematics="none", lines=False).squeeze()
    truth = {name: best[f"{name}_true"].values for name in FIVE}
    rows = [
        [
            title,
            *(median_and_scatter(difference(fits[name + end].values, truth[name], name), 3) for name in FIVE),
        ]
        for title, fits, end in (("`tgaspex`", best, ""), ("The posterior", ours, "_corrected"))
    ]
    rows.append(["Its intervals", *(held(ours, name, truth[name]) for name in FIVE)])
    return markdown(["", *FIVE.values()], rows)


def _half_widths(fits: xr.Dataset, names: list[str]) -> list[np.ndarray]:
    return [(values(fits, f"{name}_high68") - values(fits, f"{name}_low68")) / 2 for name in names]


def widths(folder: Path) -> str:
    fits = surveyed(folder / "survey", CATALOGUE)
    names = [*FIVE, "sigma_v", "mass_stellar_total"]
    found = {
        "68% half-width": _half_widths(fits, names),
        "`_error_noise`": [fits[f"{name}_error_noise"] for name in names],
        "`_error_systematic`": [fits[f"{name}_error_systematic"] for name in names],
        "Quoted less best fit": [values(fits, f"{name}_corrected") - values(fits, name) for name in names],
        "Half-width, three libraries pooled": _half_widths(
            surveyed(folder / "pooled", CATALOGUE, library=POOLED), names
        ),
    }
    rows = [[title, *(f"{np.nanmedian(cell):.3f}" for cell in cells)] for title, cells in found.items()]
    return markdown(["Median", *FIVE.values(), "σ", "total stellar mass"], rows)


def real(folder: Path) -> str:
    fits = surveyed(folder / "survey", CATALOGUE)
    quoted = {
        name: fits[f"{name}_corrected"].values
        for name in ("log_age_50", "log_age_light", "sfr_10", "sfr_100")
    }
    universe = np.log10([universe_age_yr("Planck18", z) for z in fits["redshift"].values])
    is_retired = (fits["ew_h_alpha"].values < 3) & (fits["sigma_v"].values > 190)
    is_forming = np.array([kind.startswith("star") for kind in fits["bpt_class"].values])
    first, second = repeats(fits["name"].values)
    agree = [
        np.abs(np.subtract(*(values(fits, f"{name}_corrected")[rows] for rows in (first, second))))
        <= np.hypot(*(fits[f"{name}_error_noise"].values[rows] for rows in (first, second)))
        for name in FIVE
    ]
    distant = surveyed(folder / "jwst", DATA / "distant" / "catalogue.csv")
    name, published = next(
        (name, row["log_mass"]) for name, row in reference("distant").items() if row["log_mass"]
    )
    gn_z11 = distant.isel(spectrum=distant["name"].values.tolist().index(name))
    ends = " to ".join(f"{np.log10(float(gn_z11[f'mass_stellar_{end}95'])):.2f}" for end in ("low", "high"))
    at_big_bang = np.mean(universe - quoted["log_age_50"] < 0.02)
    retired_gyr = np.median(10 ** quoted["log_age_light"][is_retired]) / 1e9
    rows = {
        "Rows that are trusted": f"{int(popfit.trusted(fits).sum())} of {fits.sizes['spectrum']}",
        "Rows with 100 effective draws": f"{float((fits['effective_draws'] >= 100).mean()):.0%}",
        "Medians of `log_age_50` within 0.02 dex of the universe's age": f"{at_big_bang:.0%}",
        "Light-weighted age of retired galaxies with σ over 190 km/s": f"{retired_gyr:.1f} Gyr",
        "log (`sfr_10` / `sfr_100`) of star-forming galaxies": median_and_scatter(
            np.log10(quoted["sfr_10"] / quoted["sfr_100"])[is_forming]
        ),
        "log (`sfr` / `sfr_10`) of the same galaxies": median_and_scatter(
            np.log10(fits["sfr"].values / quoted["sfr_10"])[is_forming]
        ),
        "Repeats that agree within their `_error_noise`": f"{np.mean(agree):.0%}",
        f"GN-z11's 95% interval of log mass; Bunker et al. (2023) give {published}": ends,
    }
    return markdown(["Check", "Result"], list(map(list, rows.items())))


PARTS = {part.__name__: part for part in (paper, widths, real)}

if __name__ == "__main__":
    print(*(PARTS[name](Path(sys.argv[1])) for name in sys.argv[2:] or PARTS), sep="\n\n")
