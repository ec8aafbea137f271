"""The layouts of instruments and pipelines, and files with several spectra or arms."""

import numpy as np
import pytest
from astropy.wcs import WCS
from numpy.polynomial import Chebyshev, Legendre

from helpers import C, write_text
from layouts import (
    AXIS,
    BAD,
    BLUE,
    ERROR,
    FLUX,
    RED,
    SIZE,
    UNIT,
    WAVE,
    assert_read,
    image,
    read_galaxy,
    read_items,
    read_one,
    spectrum_of,
    table,
    write_fits,
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "s.fits"


def test_lamost_is_not_taken_for_spspec(path):
    rows, axis = np.array([FLUX, ERROR**-2, WAVE, BAD, ~BAD]), {"COEFF0": 3.6, "COEFF1": 1e-4}
    galaxy = read_galaxy(write_fits(path, data=rows, TELESCOP="LAMOST", CLASS="STAR", **axis))
    [spectrum] = galaxy.spectra
    assert_read(spectrum, bad=BAD)
    assert (spectrum.vacuum, spectrum.kind, galaxy.flags) == (True, "relative", ("class_star",))
    assert "no spectrum" in read_one(write_fits(path, data=rows, TELESCOP="another", **axis))
    assert_read(read_one(path, columns=("flux", "ivar", "wavelength")))


def test_pypeit_objects_orders_and_coadds(path):
    def extraction(name, part=slice(None), factor=1):
        columns = {
            "WAVE": WAVE,
            "COUNTS": 0 * FLUX,
            "FLAM": factor * FLUX,
            "FLAM_IVAR": (factor * ERROR) ** -2,
            "MASK": ~BAD,
        }
        return table({f"OPT_{key}": values[part] for key, values in columns.items()}, name)

    extensions = extraction("OBJ1-ORDER3", BLUE), extraction("OBJ1-ORDER2", RED), extraction("OBJ2", factor=2)
    first, second = read_items(write_fits(path, *extensions, VERSPYP="1.15"))
    assert_read(spectrum_of(first), 1e-17, bad=BAD)
    assert_read(spectrum_of(second), 2e-17, bad=BAD)
    coadd = {"wave": WAVE, "flux": FLUX, "ivar": ERROR**-2, "mask": (~BAD).astype(int)}
    spectrum = read_one(write_fits(path, table(coadd, DMODCLS="OneSpec", FLUXED=True)))
    assert_read(spectrum, 1e-17, bad=BAD)
    assert spectrum.vacuum
    assert "no flux calibration" in read_one(write_fits(path, table(coadd, DMODCLS="OneSpec", FLUXED=False)))


def test_every_source_of_a_jwst_file_is_read(path):
    def source(n):
        columns = {"WAVELENGTH": WAVE, "FLUX": n * FLUX, "FLUX_ERROR": n * ERROR, "DQ": BAD | 4}
        return table(columns, "EXTRACT1D", EXTVER=n, SOURCEID=500 + n)

    items = read_items(write_fits(path, source(1), source(2), TELESCOP="JWST"))
    assert [(item.name, spectrum_of(item).vacuum) for item in items] == [
        ("s.fits[501]", True),
        ("s.fits[502]", True),
    ]
    assert_read(spectrum_of(items[1]), 2, bad=BAD)
    assert_read(read_one(path, hdu="EXTRACT1D,2"), 2, bad=BAD)


def arm_table(name, part, factor=1):
    return table({"SPEC": [factor * FLUX[part]], "LAMBDA": [WAVE[part]], "IVAR": [ERROR[part] ** -2]}, name)


def arm_images(part, flux, error):
    axis = AXIS | {"CRVAL1": WAVE[part][0]}
    return image(FLUX[part], flux, **axis), image(ERROR[part], error)


def padded(values, part):
    return np.where(np.isin(np.arange(SIZE), np.arange(SIZE)[part]), values, np.nan)


ARMS = {
    "deep2": lambda: [arm_table("Bxspf-B", BLUE, 3), arm_table("Horne-B", BLUE), arm_table("Horne-R", RED)],
    "named tables": lambda: [arm_table("VIS", RED), arm_table("UVB", BLUE)],
    "unnamed tables": lambda: [arm_table("ONE", BLUE), arm_table("TWO", RED)],
    "suffixes": lambda: [*arm_images(BLUE, "FLUX_B", "ERR_B"), *arm_images(RED, "FLUX_R", "ERR_R")],
    "arm names": lambda: [*arm_images(BLUE, "BLUE", "BLUE_ERR"), *arm_images(RED, "RED", "RED_ERR")],
    "namesakes": lambda: [*arm_images(BLUE, "SCI", "ERR"), *arm_images(RED, "SCI", "ERR")],
    "orders in rows": lambda: [
        table({n: [v[BLUE], v[RED]] for n, v in {"WAVE": WAVE, "FLUX": FLUX, "ERR": ERROR}.items()})
    ],
    "columns": lambda: [
        table(
            {
                "wave": WAVE,
                "flux_blue": padded(FLUX, BLUE),
                "err_blue": ERROR,
                "flux_red": padded(FLUX, RED),
                "err_red": ERROR,
            }
        )
    ],
}


@pytest.mark.parametrize("layout", ARMS)
def test_arms_are_joined(path, layout):
    assert_read(read_one(write_fits(path, *ARMS[layout]())))


@pytest.mark.parametrize(
    "names",
    [
        ("SCI", "VAR", "SCI", "VAR"),
        ("SCI1", "VAR1", "SCI2", "VAR2"),
        ("SHALLOW", "SHALLOW_VAR", "DEEP", "DEEP_VAR"),
    ],
)
def test_each_extension_keeps_its_own_errors(path, names):
    data = 3 * FLUX, (3 * ERROR) ** 2, FLUX, ERROR**2
    write_fits(path, *(image(values, name, **AXIS) for values, name in zip(data, names, strict=True)))
    for item, scale in zip(read_items(path), (3, 1), strict=True):
        assert_read(spectrum_of(item), scale)
    assert_read(read_one(path, hdu="3"))


def test_versions_pair_extensions_in_any_order(path):
    extensions = [image(n * FLUX, "SCI", EXTVER=n, **AXIS) for n in (1, 2)]
    extensions += [image(n * ERROR, "ERR", EXTVER=n) for n in (2, 1)]
    extensions += [image(BAD.astype(int), "DQ", EXTVER=2)]
    assert_read(read_one(write_fits(path, *extensions), hdu="SCI,2"), 2, bad=BAD)
    assert_read(read_one(path, hdu="1"))


def test_what_is_left_is_named(path, cli):
    extensions = image(ERROR, "ERR"), image(FLUX, "SKY"), image(FLUX + 1, "OTHER")
    [item] = read_items(write_fits(path, *extensions, data=FLUX, **AXIS))
    assert_read(spectrum_of(item))
    assert (item.not_read, "extensions_not_read" in item.galaxy.flags) == ("OTHER", True)
    assert read_one(path, hdu="OTHER").error is None
    assert (
        "not read: OTHER"
        in cli("fit", path, "-o", path.with_suffix(".zarr"), "--redshift", 0, "--methods", "gaspex")[1]
    )


def test_text_with_several_fluxes(tmp_path):
    columns = WAVE, FLUX, ERROR, 2 * FLUX, 2 * ERROR, 0 * FLUX
    items = read_items(
        write_text(tmp_path / "s.txt", *columns, header="wave flux_1 err_1 flux_2 err_2 flux_model")
    )
    assert [item.name for item in items] == ["s.txt[1]", "s.txt[2]"]
    assert_read(spectrum_of(items[1]), 2)


def test_weave_counts_are_calibrated(path):
    response = np.linspace(1e-17, 3e-17, SIZE)
    counts, ivar = 1e-17 * FLUX / response, (1e-17 * ERROR / response) ** -2
    extensions = [
        image([values] * 2, f"RED_{name}", BUNIT="ADU", **AXIS)
        for name, values in {
            "DATA": counts,
            "IVAR": ivar,
            "DATA_NOSS": counts + 9,
            "SENSFUNC": response,
        }.items()
    ]
    target, sky = read_items(
        write_fits(path, *extensions, table({"TARGNAME": ["a", "b"], "TARGUSE": ["T", "S"]}, "FIBTABLE"))
    )
    assert_read(spectrum_of(target), 1e-17)
    assert (target.name, target.galaxy.kind, "sky" in sky.galaxy) == ("s.fits[a]", "flux", True)


def cube(values):
    return np.broadcast_to(values[:, None, None], (SIZE, 2, 2)).copy()


def test_kcwi_and_manga_cubes(path):
    axis = {"CTYPE3": "AWAV", "CRVAL3": 4000.0, "CD3_3": 1.5, "CRPIX3": 1.0}
    first = np.arange(SIZE) < 50
    extensions = [
        image(cube(BAD & first).astype("u1"), "MASK"),
        image(cube(BAD & ~first).astype("u1"), "FLAGS"),
    ]
    extensions += [
        image(cube(ERROR**2), "UNCERT", UTYPE="VarianceUncertainty"),
        image(cube(0 * WAVE + 1.2), "LSFPOST"),
    ]
    write_fits(path, *extensions, data=cube(FLUX), BUNIT="FLAM16", **axis)
    spectrum = spectrum_of(read_items(path)[3])
    assert_read(spectrum, 1e-16, bad=BAD)
    np.testing.assert_allclose(spectrum.resolution_kms, 1.2 * C / WAVE)


def test_eso_phase_3(path):
    columns, units = {"WAVE": [WAVE], "FLUX_REDUCED": [FLUX], "ERR": [ERROR]}, {"FLUX_REDUCED": UNIT}
    extension = table(columns, "SPECTRUM", units)
    for ucd, vacuum in (("em.wl;obs.atmos", False), ("em.wl", True)):
        extension.header["TUCD1"] = ucd
        spectrum = read_one(write_fits(path, extension, PRODCATG="SCIENCE.SPECTRUM", SPEC_RES=1800.0))
        assert_read(spectrum, 1e-17)
        assert (spectrum.vacuum, spectrum.resolution_kms[0]) == (vacuum, pytest.approx(C / 1800 / 2.35482))


@pytest.mark.parametrize(("status", "flagged"), [(0, False), (8, False), (512, True)])
def test_desi_fibre_status(tmp_path, status, flagged):
    arrays = {"WAVELENGTH": WAVE, "FLUX": [FLUX], "IVAR": [ERROR**-2], "MASK": [BAD.astype(int)]}
    fibres = table({"TARGETID": [1], "COADD_FIBERSTATUS": [status]}, "FIBERMAP")
    path = write_fits(
        tmp_path / "coadd-1.fits", fibres, *(image(v, f"B_{name}") for name, v in arrays.items())
    )
    write_fits(
        tmp_path / "redrock-1.fits", table({"TARGETID": [1], "Z": [1.0], "ZWARN": [0], "SPECTYPE": ["QSO"]})
    )
    galaxy = read_galaxy(path)
    assert set(galaxy.flags) == {"class_qso", *["fibre_warning"] * flagged}
    np.testing.assert_array_equal(galaxy.spectra[0].bad, BAD)
    assert_read(read_one(path, ignore_mask=True), 1e-17)


def test_gama_has_a_resolution_for_each_arm(path):
    keywords = {"ORIGIN": "GAMA", "INSTRUME": "AAOMEGA-2dF", "ROW1": "Spectrum", "ROW2": "Error"}
    axis = {"CRVAL1": 3750.0, "CD1_1": 5100 / (SIZE - 1), "CRPIX1": 1.0}
    sigma = read_one(write_fits(path, data=np.array([FLUX, ERROR]), **keywords, **axis)).resolution_kms
    np.testing.assert_allclose(C / 2.35482 / sigma[[0, -1]], [1000, 1600], rtol=0.08)


PIXEL = np.arange(SIZE) + 1.0
SERIES = [4150.0, 149.0, -3.0, 0.5]
# The B-spline with nodes on a line is that line, and its weights add up to 6.
DISPERSIONS = {
    "0 4000. 1.5 200 0. 1. 2.": WAVE,
    "1 3.6 1.D-4 200 0.01 1. 2.": 10 ** (3.6 + 1e-4 * (PIXEL - 1)) / 1.01,
    "2 1. 1. 200 0. 1. 2. 1. 0. 1 4 -5. 210. 4150. 149. -3. 0.5": Chebyshev(SERIES, (-5, 210))(PIXEL),
    "2 1. 1. 200 0. 1. 2. 1. 2. 2 4 1. 200. 4150. 149. -3. 0.5": Legendre(SERIES, (1, 200))(PIXEL) + 2,
    "2 1. 1. 200 0. 1. 2. 1. 0. 3 2 1. 201. 600. 700. 800. 900. 1000.": 4200 + 6 * (PIXEL - 1),
    "2 1. 1. 200 0. 1. 2. .5 0. 4 1 1. 201. 4000. 4300. .5 0. 1 1 1. 200. 4000.": (WAVE + 4000) / 2,
}


@pytest.mark.parametrize("dispersion", DISPERSIONS)
def test_iraf_multispec(path, dispersion):
    text = f'wtype=multispec spec1 = "1 1 {dispersion}" spec2 = "2 1 {dispersion}"'
    cards = {f"WAT2_{n // 68 + 1:03d}": text[n : n + 68] for n in range(0, len(text), 68)}
    bands = {
        "BANDID1": "spectrum - background fit",
        "BANDID2": "background",
        "BANDID3": "sigma - background fit",
    }
    data = np.array([[3 * values, values] for values in (FLUX, 0 * FLUX, ERROR)])
    items = read_items(write_fits(path, data=data, CTYPE1="MULTISPE", **cards, **bands))
    assert_read(spectrum_of(items[0]), 3, DISPERSIONS[dispersion])
    assert_read(spectrum_of(items[1]), 1, DISPERSIONS[dispersion])


def test_a_missing_crpix_is_read_as_astropy_does_and_flagged(path):
    extension = image(FLUX, "SCI", WCSAXES=1, CTYPE1="AWAV", CUNIT1="m", CRVAL1=4e-7, CDELT1=1e-10)
    galaxy = read_galaxy(write_fits(path, extension))
    [spectrum] = galaxy.spectra
    np.testing.assert_allclose(
        spectrum.wavelength, 1e10 * WCS(extension.header).pixel_to_world_values(np.arange(SIZE))
    )
    assert "axis_assumed" in galaxy.flags
