"""From the stores of a run to the files of its report."""

import logging
from itertools import chain, compress

import xarray as xr

from popfit.cluster.runner import Runner
from popfit.cluster.tasks import task
from popfit.errors import PopfitError, UsageError
from popfit.figures import contents
from popfit.figures.files import check_replaceable, remove_stale
from popfit.figures.fit_table import FitTable, fit_table
from popfit.figures.galaxy_views import make_views, without_unused
from popfit.figures.page import render_page, scripts
from popfit.figures.sampling import at_positions
from popfit.figures.sections import Section, Stores
from popfit.figures.stacked_residuals import FitResiduals
from popfit.measures.residuals import has_truth
from popfit.readers.libraries import LibraryRef
from popfit.stores.from_dataset import dataset_of
from popfit.stores.layout import blocks_of
from popfit.stores.root import lineage, read_attrs, stores_in
from popfit.stores.store import open_store
from popfit.stores.surveys import has_intervals, open_survey
from popfit.support.files.locations import exists, write_file

log = logging.getLogger("popfit")

_KINDS = ("fits", "residuals", "calibration", "basis", "mocks", "atlas")  # the first found names the report
_MARK = "popfit report"
_FEW_FIGURES = 8
_FEW_VIEWS = 60
_VIEWS_AT_ONCE = 25


def report_folder(url: str) -> str:
    return f"{url.removesuffix('.zarr')}-report" if read_attrs(url) else f"{url}/report"


def _find(url: str) -> Stores:
    if read_attrs(url):
        urls = [url]
    elif not (urls := stores_in(url)):
        raise PopfitError(f"{url}: {'holds no popfit store' if exists(url) else 'no such folder or store'}")
    stores = Stores()
    evolution = [f"{url}/evolution-{kind}.zarr" for kind in ("fits", "mocks")]
    if set(evolution) <= set(urls):
        stores.evolution = [open_store(one, lazy=False) for one in evolution]
    if has_intervals(url):
        stores.fits = open_survey(url, lazy=False)
    for kind in (kind for kind in _KINDS if getattr(stores, kind) is None):
        found = [one for one in urls if read_attrs(one)["popfit_kind"] == kind and one not in evolution]
        found = [one for one in found if one == f"{url}/{kind}.zarr"] or found
        if len(found) > 1:
            raise UsageError(f"{url}: holds several stores of {kind}; name one, such as {found[0]}")
        setattr(stores, kind, dataset_of(found[0]) if found else None)
    return stores


def _holding(selection: xr.Dataset) -> Stores:
    if (kind := selection.attrs["popfit_kind"]) not in _KINDS:
        raise UsageError(f"there is no report of {kind}")
    stores = Stores()
    setattr(stores, kind, selection)
    return stores


def _complete(stores: Stores) -> None:
    """Add the fits' calibration, and drop a neighbour that belongs to other fits."""
    if (fits := stores.fits) is None:
        return
    if (
        stores.residuals is not None
        and stores.residuals.attrs["fits_fingerprint"] != fits.attrs["fingerprint"]
    ):
        stores.residuals = None
    if (path := fits.attrs.get("calibration_path")) and read_attrs(path).get("fingerprint") == fits.attrs[
        "calibration"
    ]:
        stores.calibration = open_store(path, lazy=False)


def _galaxy_files(
    runner: Runner, fits: xr.Dataset, table: FitTable, mark: str
) -> tuple[dict[str, bytes], list[FitResiduals]]:
    """Give the scripts and each galaxy's data by their places in the folder, and the galaxies' residuals."""
    stems = {row.position: row.stem for row in table.rows}
    sample = at_positions(without_unused(fits), table.viewed).compute()
    sample.encoding = fits.encoding
    runner.prefer_in_process(table.viewed.size <= _FEW_VIEWS)
    tasks = []
    for part in blocks_of(table.viewed.size, _VIEWS_AT_ONCE):
        own = [stems[position] for position in table.viewed[part].tolist()]
        tasks.append(task(make_views, sample.isel(sample=part), own, mark))
    views = list(chain(*runner.gather("galaxies", tasks))) if tasks else []
    files = {
        f"galaxies/{stems[at]}.js": view.script for at, view in zip(table.viewed.tolist(), views, strict=True)
    }
    # The doubted galaxies were picked first, and would swamp a stack.
    doubted = {row.position for row in table.rows if row.trust != "trusted"}
    is_stacked = [table.viewed.size == fits["name"].size or at not in doubted for at in table.viewed.tolist()]
    stacked = list(compress(views, is_stacked)) if sum(is_stacked) >= _FEW_VIEWS else views
    return scripts(mark) | files, [view.residuals for view in stacked if view.residuals]


def write_report(
    runner: Runner,
    url: str,
    folder: str,
    overwrite: bool,
    section: Section,
    library: LibraryRef | None = None,
    selection: xr.Dataset | None = None,
) -> xr.Dataset:
    """Draw the report of the stores at ``url``, or of a ``selection`` from one."""
    stores = _find(url) if selection is None else _holding(selection)
    main = next(filter(None, [*(getattr(stores, kind) for kind in _KINDS), *stores.evolution]), None)
    if main is None:
        raise PopfitError(f"{url}: holds only part of the chemical evolution test; repeat its command")
    if library is not None:
        library.confirm(url, main.attrs)
        main.attrs["library_path"] = library.path
    _complete(stores)
    section.complete(runner, stores, selection is not None)
    mark = f"{_MARK} {lineage(main.attrs)}"
    table = None if stores.fits is None or has_truth(stores.fits) else fit_table(stores.fits, url)
    beside, residuals = _galaxy_files(runner, stores.fits, table, mark) if stores.fits and table else ({}, [])
    beside = {f"{folder}/{name}": content for name, content in beside.items()}
    panels = contents.panels(stores, section, residuals)
    page = f"{folder}/report.html"
    files = {kind: [f"{folder}/{panel.name}.{kind}" for panel in panels] for kind in ("png", "pdf")}
    for file in (page, *files["png"], *files["pdf"], *beside):
        check_replaceable(file, mark, overwrite)
    runner.prefer_in_process(len(panels) <= _FEW_FIGURES)
    drawn = runner.gather("report", [task(contents.draw, panel, mark) for panel in panels])
    kept = [index for index, figure in enumerate(drawn) if not figure.problem]
    for index, (panel, figure) in enumerate(zip(panels, drawn, strict=True)):
        if figure.problem:
            log.warning("%s is not drawn: %s", panel.title, figure.problem)
        for kind in files if index in kept else ():
            write_file(files[kind][index], getattr(figure, kind))
        if panel.table:
            write_file(f"{folder}/{panel.table[0]}", panel.table[1])
    for file, content in beside.items():
        write_file(file, content)
    figures = list(zip(panels, drawn, strict=True))
    write_file(page, render_page(url.rpartition("/")[2], main, stores, section, figures, table, mark))
    for place in (folder, f"{folder}/galaxies"):
        remove_stale(place, {*files["png"], *files["pdf"], *beside}, _MARK if overwrite else mark)
    log.info("Report: %s", page)
    columns = {
        "title": [panel.title for panel in panels],
        "figure": [panel.name for panel in panels],
        **files,
    }
    listing = xr.Dataset({name: ("figure", values) for name, values in columns.items()})
    return listing.isel(figure=kept).assign_attrs(popfit_kind="report", page=page)
