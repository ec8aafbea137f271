"""What is kept on disk between runs."""

import os
import subprocess
import sys

import numpy as np
import pytest

from popfit.support.numerics import cache

pytestmark = pytest.mark.slow

KERNEL = """
import logging
import numpy as np
from popfit.fitting.scans.grid_kernels import mix

logging.basicConfig(level=logging.INFO)
mix(np.ones((2, 3)), np.ones(2), out := np.empty(3))
print(out.sum())
"""


def test_processes_that_start_together_compile_once_and_say_so(tmp_path):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    options["env"] = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    processes = [subprocess.Popen([sys.executable, "-c", KERNEL], **options) for _ in range(2)]
    outputs, messages = zip(*(process.communicate() for process in processes), strict=True)
    assert outputs == ("6.0\n", "6.0\n")
    assert "".join(messages).count("Compiling kernels") == 1


def test_a_table_is_made_once_and_again_if_its_file_is_cut_short(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda: str(tmp_path))
    made = []

    def table(name):
        made.append(name)
        return np.arange(len(name)), np.ones(2)

    def in_a_new_run(name):
        return [values.tolist() for values in cache.disk_cached("numpy")(table)(name)]

    assert in_a_new_run("abc") == in_a_new_run("abc") == [[0, 1, 2], [1, 1]]
    [file] = tmp_path.iterdir()
    os.truncate(file, file.stat().st_size - 30)
    assert (in_a_new_run("abc")[0], in_a_new_run("d")[0]) == ([0, 1, 2], [0])
    assert made == ["abc", "abc", "d"]


def test_the_key_covers_every_module_that_a_kernel_file_imports():
    modules = [
        f"popfit.{path.relative_to(cache._PACKAGE).with_suffix('')}" for path in cache.kernel_sources()
    ]
    kernels = [name.replace("/", ".") for name in modules if name.endswith("_kernels")]
    script = f"import sys, popfit; old = set(sys.modules); import {', '.join(kernels)}"
    script += "; print(*set(sys.modules) - old)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    files = [cache._PACKAGE.parent / f"{name.replace('.', '/')}.py" for name in loaded.split()]
    assert {file for file in files if file.is_file()} <= cache.kernel_sources().keys()
    assert cache._PACKAGE / "models/constants.py" in cache.kernel_sources()
