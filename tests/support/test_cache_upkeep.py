"""The cache of compiled code mends itself, and drops what is no longer used."""

import errno
import os
import time

import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

from popfit.support.compat.numba_dispatch import njit_cached_in
from popfit.support.numerics import cache, pruning


def double(value):
    return 2 * value


def in_a_new_run(folder, value=2):
    """Return the result, and whether its code came from the cache."""
    kernel = njit_cached_in(str(folder), double)
    return kernel(value), bool(kernel.stats.cache_hits)


DAMAGE = {
    "emptied": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "zeroed within": lambda content: content[:60] + bytes(len(content) - 120) + content[-60:],
}


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_damaged_code_is_compiled_again_and_kept(tmp_path, suffix, damage):
    assert [in_a_new_run(tmp_path), in_a_new_run(tmp_path)] == [(4, False), (4, True)]
    [file] = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert [in_a_new_run(tmp_path), in_a_new_run(tmp_path)] == [(4, False), (4, True)]


def test_one_wrong_bit_of_machine_code_is_noticed(tmp_path):
    in_a_new_run(tmp_path)
    [file] = tmp_path.rglob("*.nbc")
    content = bytearray(file.read_bytes())
    content[500] ^= 1
    file.write_bytes(content)
    assert in_a_new_run(tmp_path) == (4, False)


def test_a_full_disk_neither_stops_a_kernel_nor_leaves_an_index_without_its_code(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_save_data", full)
    assert in_a_new_run(tmp_path, 1.5) == (3, False)
    assert list(tmp_path.rglob("*.nb?")) == []


def test_only_versions_that_are_long_unused_are_removed(tmp_path, monkeypatch):
    names = {"old": "a" * 16, "recent": "b" * 16, "read": "c" * 16, "held": "d" * 16, "foreign": "notes"}
    folders = {role: tmp_path / "popfit" / name for role, name in names.items()}
    long_ago = time.time() - 40 * 86400
    for role, folder in folders.items():
        (folder / "models").mkdir(parents=True)
        (folder / "models" / "kernel.nbc").write_bytes(np.arange(3).tobytes())
        if role == "held":
            pruning.mark_in_use(folder)
        for path in (*folder.rglob("*"), folder):
            os.utime(path, (long_ago, long_ago))
    os.utime(folders["recent"])
    os.utime(folders["read"] / "models" / "kernel.nbc", (time.time(), long_ago))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert cache.cache_folder.__wrapped__().startswith(str(tmp_path))
    assert [role for role, folder in folders.items() if not folder.exists()] == ["old"]
