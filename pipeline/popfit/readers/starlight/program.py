"""Running the user's STARLIGHT executable on one spectrum."""

import math
import shutil
import subprocess
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from popfit.errors import PopfitError, SpectrumError
from popfit.fitting.problem import Problem
from popfit.models.solution import Solution
from popfit.readers.inputs import file_checksum
from popfit.readers.starlight.inputs import GRID_FILE, OUTPUT_FILE, even_spectrum, write_inputs
from popfit.readers.starlight.output import read_output
from popfit.support.files.text import FormatError
from popfit.support.options import Location

_LOG_FILE = "screen.log"


@dataclass(frozen=True)
class Program:
    path: str
    checksum: str
    timeout: float

    @classmethod
    def find(cls, location: Location, timeout: float) -> "Program":
        path = Path(location).expanduser()
        if not (found := shutil.which(path.absolute() if path.exists() else location)):
            raise PopfitError(
                f"{location}: {'not an executable file' if path.exists() else 'no such executable'}"
            )
        found = str(Path(found).absolute())
        return cls(found, file_checksum(found), timeout)

    def fit(self, problem: Problem) -> Solution:
        """Run the program, whose χ² sums pixels of its own."""
        grid = problem.setup.grid
        templates = grid.templates("starlight", problem.setup.decisions.max_age)
        [rest] = problem.at_rest
        spectrum = even_spectrum(rest)
        with tempfile.TemporaryDirectory(prefix="popfit-starlight-", ignore_cleanup_errors=True) as scratch:
            folder = Path(scratch)
            write_inputs(folder, problem, grid, templates, spectrum)
            self._run(folder)
            try:
                output = read_output(folder / OUTPUT_FILE)
            except FormatError as error:
                raise SpectrumError(f"STARLIGHT's output: {error}") from None
        if output.masses.size != len(templates):
            raise SpectrumError(
                f"STARLIGHT's output has {output.masses.size} components, not {len(templates)}"
            )
        nearest = np.interp(rest.pixels.wavelength, output.wavelength, np.arange(output.weight.size)).round()
        sigma = math.sqrt(max(output.broadening**2 - float(np.median(rest.pixels.excess_variance)), 0))
        active = output.masses > 0
        solution = Solution.of_stars(
            templates.cells[active],
            output.masses[active] * spectrum.unit,
            output.chi2,
            redshift=problem.setup.decisions.redshift,
            a_v=output.a_v,
            sigma_v=sigma,
            velocity=output.velocity,
        )
        clipped = np.flatnonzero(output.weight[nearest.astype(int)] <= 0)
        return solution._replace(clipped=clipped, n_pixels=output.n_pixels)

    def _run(self, folder: Path) -> None:
        with (folder / GRID_FILE).open("rb") as grid, (folder / _LOG_FILE).open("wb") as log:
            try:
                process = subprocess.Popen([self.path], cwd=folder, stdin=grid, stdout=log, stderr=log)
            except OSError as error:
                raise SpectrumError(f"STARLIGHT cannot be started ({error.strerror})") from None
        try:
            code = process.wait(self.timeout)
        except subprocess.TimeoutExpired:
            raise SpectrumError(
                f"STARLIGHT was stopped after {self.timeout:g} s (--starlight-timeout)"
            ) from None
        finally:
            if process.poll() is None:
                _kill_family(process.pid)
                process.wait()
        # It reports most failures on the screen, and then ends with code 0.
        if code or not (folder / OUTPUT_FILE).is_file():
            ending = f"ended with code {code}" if code else "wrote no output"
            raise SpectrumError(f"STARLIGHT {ending}: {_last_words(folder / _LOG_FILE)}")


def _kill_family(pid: int) -> None:
    """The executable may be a script that starts the real one."""
    with suppress(psutil.Error):
        parent = psutil.Process(pid)
        for member in [parent, *parent.children(recursive=True)]:
            with suppress(psutil.Error):
                member.kill()


def _last_words(log: Path) -> str:
    with log.open("rb") as stream:
        stream.seek(max(log.stat().st_size - 400, 0))
        return " ".join(stream.read().decode(errors="replace").split())[-200:] or "it printed nothing"
