import gzip
import shutil

import numpy as np
import pytest

import popfit
from helpers import assert_one_line
from popfit.readers.libraries import LibraryRef, default
from popfit.readers.libraries.galaxev import read_model

STEM = "bc2003_lr_m62_chab_ssp"


@pytest.fixture
def folder(data, tmp_path):
    (tmp_path / "models").mkdir()
    for suffix in (".ised", ".4color"):
        shutil.copyfile(data / "galaxev" / (STEM + suffix), tmp_path / "models" / (STEM + suffix))
    return tmp_path / "models"


def test_the_papers_library(stelib):
    assert stelib.flux.shape == (6, 220, 6900)
    np.testing.assert_allclose(stelib.metallicities, [0.005, 0.02, 0.2, 0.4, 1, 2.5])
    assert (stelib.imf, stelib.stellar_mass_counts) == ("Chabrier", "living stars and remnants")


def test_a_starlight_base_holds_the_same_models_as_galaxev(data, stelib):
    base = LibraryRef.find(data / "starlight" / "base-sample" / "Base.sample").load()
    columns = np.abs(np.log(stelib.ages / base.ages[:, None])).argmin(axis=1)
    np.testing.assert_allclose(base.flux, stelib.flux[3:5, columns], rtol=1e-6)
    np.testing.assert_allclose(base.surviving, stelib.surviving[3:5, columns], atol=2e-3)


def test_the_updated_release_is_read_gzipped(data):
    updated = LibraryRef.find(data / "galaxev" / "bc2003_lr_BaSeL_m62_chab_ssp.ised.gz").load()
    table = np.loadtxt(data / "galaxev" / "bc2003_lr_BaSeL_m62_chab_ssp.4color")
    np.testing.assert_allclose(updated.surviving[0], table[:, 5] + table[:, 6], atol=2e-4)


def test_gzip_and_ascii_forms_are_the_same_library(folder):
    binary = folder / f"{STEM}.ised"
    checksum, model, content = LibraryRef.find(folder).checksum, read_model(binary), binary.read_bytes()
    binary.unlink()
    (folder / f"{STEM}.ised.gz").write_bytes(gzip.compress(content, 1))
    assert LibraryRef.find(folder).checksum == checksum
    (folder / f"{STEM}.ised.gz").unlink()

    def record(values):
        return f" {len(values)} " + " ".join(f"{value:.8E}" for value in values)

    label = "Padova (1994) + S. Charlot (1997). X=0.70, Y=0.28, Z=0.02"
    lines = [record(model.ages), "0.1 100. 0", "1. 1.49 0.67 0 0. 0. 0. 1. 1. -2 F", label, label, label]
    lines += [record(model.wavelength), *(record(flux) + record([1.0] * 52) for flux in model.flux)]
    (folder / f"{STEM}.ised_ASCII").write_text("\n".join(lines))
    assert LibraryRef.find(folder).checksum == checksum
    (folder / f"{STEM}.ised_ASCII").write_text("\n".join(lines[:100]))
    with pytest.raises(popfit.PopfitError, match="truncated"):
        LibraryRef.find(folder)


@pytest.mark.parametrize(
    ("suffix", "keep"), [(".ised", 0), (".ised", 3), (".ised", 1192), (".ised", 500_000), (".4color", 9000)]
)
def test_a_truncated_library_gets_one_line(cli, folder, suffix, keep):
    file = folder / (STEM + suffix)
    file.write_bytes(file.read_bytes()[:keep])
    assert_one_line(cli("atlas", folder / "a.zarr", "--library", folder), 1, file.name)
    assert not (folder / "a.zarr").exists()


def test_a_missing_or_mixed_library_gets_one_line(cli, folder, data):
    (folder / f"{STEM}.4color").unlink()
    for library, words in {
        folder: ".4color",
        folder / "no": "no such library",
        data / "galaxev": "both have Z",
    }.items():
        assert_one_line(cli("atlas", folder / "a.zarr", "--library", library), 1, words)


def test_an_atlas_needs_the_metallicities_of_its_priors(cli, folder):
    assert_one_line(cli("atlas", folder / "a.zarr", "--library", folder), 2, "--priors")


def test_a_changed_default_library_is_refused(monkeypatch):
    monkeypatch.setattr(default, "_CRC32C", 1)
    with pytest.raises(popfit.PopfitError, match="checksum"):
        default.read_default()
