"""Our Table 1, beside the paper's."""

import numpy as np
import xarray as xr

from popfit.paper.published import TABLE_1

PAPER_COLUMNS = ("quantity", "method", "snr", "median", "p16", "p84", "precision")
HEADINGS = (
    "quantity",
    "method",
    "SNRr",
    "median",
    "P16",
    "P84",
    "precision",
    "paper median",
    "paper precision",
)
_PAPER_ONLY = "STARLIGHT (paper only)"


def with_paper(residuals: xr.Dataset) -> xr.Dataset:
    """Add the paper's figures.

    starlight-like gets none, since it is not the program that the paper ran.
    """
    dims = ("quantity", "method", "snr")
    keys = np.stack(
        np.meshgrid(*(residuals[dim].values.astype(object) for dim in dims), indexing="ij"), axis=-1
    )
    published = np.array([TABLE_1.get(tuple(key), (np.nan,) * 4) for key in keys.reshape(-1, 3)])
    attrs = {"units": "1", "description": "from Table 1 of Magris et al. (2015)"}
    return residuals.assign(
        {
            f"paper_{name}": (dims, column.reshape(keys.shape[:3]), attrs)
            for name, column in zip(PAPER_COLUMNS[3:], published.T, strict=True)
        }
    )


def table_rows(residuals: xr.Dataset) -> list[tuple[str, ...]]:
    """Return rows of cells under ``HEADINGS``. ± is half of the 68% bootstrap interval."""
    residuals = residuals.compute()
    rows = []
    methods = residuals["method"].values.tolist()
    for quantity in residuals["quantity"].values.tolist():
        for snr in residuals["snr"].values.tolist():
            for method in [
                *methods,
                *(["starlight"] if "starlight-like" in methods and "starlight" not in methods else []),
            ]:
                paper = TABLE_1.get((quantity, method, snr))
                paper_cells = (f"{paper[0]:+.3f}", f"{paper[3]:.3f}") if paper else ("", "")
                if method in methods:
                    rows.append(
                        (
                            quantity,
                            method,
                            f"{snr:g}",
                            *_ours(residuals.sel({"quantity": quantity, "method": method, "snr": snr})),
                            *paper_cells,
                        )
                    )
                elif paper:
                    rows.append((quantity, _PAPER_ONLY, f"{snr:g}", "", "", "", "", *paper_cells))
    return rows


def _ours(cell: xr.Dataset) -> tuple[str, ...]:
    def spread(name: str) -> str:
        half = float(cell[f"{name}_high"] - cell[f"{name}_low"]) / 2
        return f" ± {half:.3f}" if np.isfinite(half) else ""

    median, p16, p84, precision = (float(cell[name]) for name in PAPER_COLUMNS[3:])
    return (
        f"{median:+.3f}{spread('median')}",
        f"{p16:+.3f}",
        f"{p84:+.3f}",
        f"{precision:.3f}{spread('precision')}",
    )


def table_blocks(residuals: xr.Dataset) -> list[tuple[tuple[str, ...], list[tuple[str, ...]]]]:
    """Return headings and rows in the paper's shape.

    There is a block for each S/N, with quantities down and methods across.
    """
    residuals = residuals.compute()
    blocks = []
    methods = residuals["method"].values.tolist()
    for snr in residuals["snr"].values.tolist():
        rows: list[tuple[str, ...]] = []
        for quantity in residuals["quantity"].values.tolist():
            cells = residuals.sel({"quantity": quantity, "snr": snr})
            ours = zip(cells["median"].values, cells["precision"].values, strict=True)
            rows.append((quantity, *(f"{median:+.3f} / {precision:.3f}" for median, precision in ours)))
            published = [TABLE_1.get((quantity, method, snr)) for method in methods]
            if any(published):
                rows.append(
                    ("  paper", *(f"{row[0]:+.3f} / {row[3]:.3f}" if row else "" for row in published))
                )
        blocks.append(((f"SNRr = {snr:g}", *methods), rows))
    return blocks


def table_notes(residuals: xr.Dataset) -> list[str]:
    notes = ["Residuals are fitted − true, as a fraction of the truth for mass (formed) and sigma_v."]
    methods = residuals["method"].values.tolist()
    beyond = residuals.attrs["share_beyond_sigma_grid"]
    if residuals.attrs["settings"]["scan"] == "grid" and not methods[0].startswith("starlight"):
        share = float(residuals["share_at_bound"].sel(quantity="sigma_v").isel(method=0).mean())
        notes.append(
            f"The σ grid ends at 300 km/s, and {beyond:.0%} of these galaxies lie "
            f"beyond it; {share:.0%} of the {methods[0]} fits are flagged at a bound of σ."
        )
    if "starlight-like" in methods:
        notes.append(
            "starlight-like is popfit's own minimisation of STARLIGHT's model, not the STARLIGHT program."
        )
    return notes
