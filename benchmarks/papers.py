"""What a paper quotes besides the stars: joined spectra, predicted bands, rates and oxygen.

python benchmarks/papers.py FOLDER [halves] [gratings] [others] [gas]
"""

import sys
from pathlib import Path

import numpy as np
from astropy.io import fits as pyfits
from astropy.table import Table

import popfit
from outside_mocks import from_spectra, rows_of
from popfit.figures.gas_figures import MAIN_SEQUENCE
from real_data import CATALOGUE, DATA, markdown, median_and_scatter, repeats, surveyed, values

LOCAL = DATA / "outside-mocks" / "local"
HALVED = 12
GRATINGS = {"g140m": (0, 1.648), "g235m": (1.648, 2.85), "g395m": (2.85, 6)}  # µm, where the pixels change
COMPARED = ("mass_stellar", "log_age_mass", "log_z_mass", "a_v", "sfr_10")


def _catalogue(file: Path, rows: list[dict[str, object]]) -> Path:
    if not file.exists():
        Table(rows).write(file)
    return file


def _piece(table: Table, file: Path) -> str:
    if not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        table.write(file)
    return str(file)


def halves(folder: Path) -> str:
    """The red half begins 400 Å before the blue one ends, and is 30% too bright."""
    rows = []
    for row in rows_of(LOCAL / "catalogue.csv")[:HALVED]:
        whole, name = Table.read(LOCAL / row["path"]), Path(row["path"]).stem
        blue, red = whole[whole["wavelength"] < 6200], whole[whole["wavelength"] > 5800]
        red["flux"] *= 1.3
        red["error"] *= 1.3
        for side, half in (("blue", blue), ("red", red)):
            path = _piece(half, folder / "halves" / f"{name}-{side}.fits")
            rows.append({"path": path, "name": name, "redshift": float(row["redshift"]), "ebv": 0})
    joined = surveyed(folder / "halved", _catalogue(folder / "halves.csv", rows), systematics="none")
    whole = from_spectra(folder, "local").isel(spectrum=slice(HALVED))
    return median_and_scatter(joined["a_v_corrected"].values - whole["a_v_corrected"].values)


def gratings(folder: Path) -> str:
    listed = rows_of(DATA / "distant" / "catalogue.csv")[-1]
    rows = []
    for name, (low, high) in GRATINGS.items():
        if not (path := folder / f"{name}.fits").exists():
            with pyfits.open(DATA / "distant" / listed["path"]) as hdus:
                hdus[1].data = hdus[1].data[np.digitize(hdus[1].data["WAVELENGTH"], (low, high)) == 1]
                hdus[:2].writeto(path)
        rows.append(
            {"path": str(path), "name": "1027", "redshift": float(listed["redshift"]), "disperser": name}
        )
    runs = {
        "The whole file": surveyed(folder / "jwst", DATA / "distant" / "catalogue.csv").isel(spectrum=-1),
        "Three rows": surveyed(folder / "joined", _catalogue(folder / "gratings.csv", rows)).squeeze(),
    }
    ends = ("_corrected", "_low68", "_high68")
    cells = [
        [
            title,
            *("{:.2f} ({:.2f} to {:.2f})".format(*(values(one, n + end) for end in ends)) for n in COMPARED),
        ]
        for title, one in runs.items()
    ]
    return markdown(["CEERS 1027", *(f"`{name}`" for name in COMPARED)], cells)


def others(folder: Path) -> str:
    from_spectra(folder, "local")
    measured = Table.read(LOCAL / "catalogue.csv")
    drawn = popfit.predict(folder / "local", ["ks"])["mag_ks"].values
    noise = np.random.default_rng(0).normal(size=drawn.shape) * measured["mag_ks_error"].value[:, None]
    low, high = np.percentile(drawn + noise, [16, 84], axis=1)
    fits = surveyed(folder / "survey", CATALOGUE)
    ridge = np.polyval(MAIN_SEQUENCE, values(fits, "mass_stellar_total_corrected"))
    above = np.log10(fits["sfr_100_total_corrected"].values) - ridge
    rows = {
        "Ks of the `local` mocks from their spectra alone, less the measured one (mag)": median_and_scatter(
            np.median(drawn, axis=1) - measured["mag_ks"].value
        ),
        "Its 68% intervals, with the measurement's error, hold": (
            f"{np.mean((low < measured['mag_ks']) & (measured['mag_ks'] < high)):.0%}"
        ),
        "log `sfr_100_total` of star-forming SDSS galaxies, less the main sequence": median_and_scatter(
            above[fits["bpt_class"].values == "star-forming"]
        ),
    }
    return markdown(["Check", "Result"], list(map(list, rows.items())))


def gas(folder: Path) -> str:
    fits = surveyed(folder / "survey", CATALOGUE)
    first, second = repeats(fits["name"].values)
    rows = []
    for name in ("sfr", "log_oh", "a_v_gas", "sigma_gas", "ew_h_alpha"):
        found, error = fits[name].values, fits[f"{name}_error"].values
        pulls = np.abs(found[first] - found[second]) / np.hypot(error[first], error[second])
        rows.append([f"`{name}`", str(np.isfinite(pulls).sum()), f"{np.nanpercentile(pulls, 68):.1f}"])
    return markdown(["Column", "Pairs", "68th percentile of the difference over its error"], rows)


def oxygen(folder: Path) -> str:
    one = surveyed(folder / "starbursts", DATA / "starbursts" / "catalogue.csv").isel(spectrum=0)
    return f"{float(one['log_oh']):.2f} ± {float(one['log_oh_error']):.2f} ({one['log_oh_source'].item()})"


PARTS = {part.__name__: part for part in (halves, gratings, others, gas, oxygen)}

if __name__ == "__main__":
    print(*(PARTS[name](Path(sys.argv[1])) for name in sys.argv[2:] or PARTS), sep="\n\n")
