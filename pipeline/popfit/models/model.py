"""The one forward model: from a solution to what any observation would see."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from popfit.models.observations import Observation
from popfit.models.parameters import ParameterSpace, Values
from popfit.models.parts import Effect, Setup, Source
from popfit.models.solution import STARS, Solution
from popfit.models.sources.stars import Stars
from popfit.models.views import Pixels, View
from popfit.schema.methods import Method
from popfit.schema.quantity import Findings
from popfit.support.numerics.arrays import Floats


class Model:
    """A non-negative sum of sources, each times the factors of the effects."""

    def __init__(self, setup: Setup, method: Method) -> None:
        self.setup = setup
        self.method = method
        is_paper_model = method.external or setup.settings.is_on_grid(method)
        self.parts = [
            part(setup, method) for part in setup.parts if part.is_in_paper_model or not is_paper_model
        ]
        self.sources = {part.name: part for part in self.parts if isinstance(part, Source)}
        self.effects = [part for part in self.parts if isinstance(part, Effect)]
        self.parameters = [parameter for part in self.parts for parameter in part.parameters]

    @property
    def stars(self) -> Stars:
        stars = self.sources[STARS]
        assert isinstance(stars, Stars)
        return stars

    def parameter_space(self) -> ParameterSpace:
        return ParameterSpace(self.parameters)

    def factor(self, values: Values, view: View, source: Source) -> Floats:
        """Multiply together all that the effects do to one source."""
        product = np.ones(view.wavelength.size)
        for effect in self.effects:
            if (factor := effect.factor(values, view, source)) is not None:
                product *= factor
        return product

    def light_of(self, name: str, solution: Solution, view: View) -> Floats:
        """Give one source's share of ``light``."""
        source = self.sources[name]
        light = source.light(solution.values, view, solution.mixes[name])
        return light * self.factor(solution.values, view, source)

    def predict(self, solution: Solution, observation: Observation[View]) -> Floats:
        """Predict what an observation records, at the solution's redshift and in the data's own unit."""
        view = observation.view(solution.values["redshift"], self.setup.grid.library)
        return view.seen(self.light(solution, view))

    def light(self, solution: Solution, view: View, with_lines: bool = True) -> Floats:
        """Give the luminosity density, in L☉/Å, at a view's rest wavelengths."""
        total = np.zeros(view.wavelength.size)
        for name, mix in solution.mixes.items():
            if mix.columns.size and (with_lines or not self.sources[name].is_narrow_lines):
                total += self.light_of(name, solution, view)
        return total

    def narrow_lines(self, solution: Solution, view: View) -> Floats:
        """Give what ``with_lines`` adds."""
        mixes = {name: mix for name, mix in solution.mixes.items() if self.sources[name].is_narrow_lines}
        return self.light(solution._replace(mixes=mixes), view)

    def instrument_factor(self, values: Values, view: View) -> Floats:
        """Give the part of ``factor`` that the instrument causes, and not the galaxy."""
        product = np.ones(view.wavelength.size)
        for effect in (effect for effect in self.effects if effect.is_instrumental):
            if (factor := effect.factor(values, view, self.stars)) is not None:
                product *= factor
        return product

    def describe(self, solution: Solution, pixels: Pixels | None = None) -> Findings:
        """Gather every part's quantities and flags. ``pixels`` are those of the fit, where they are known."""
        findings = Findings()
        n_spectra = len(self.setup.decisions.spectra)
        for part in self.parts:
            own = part.describe(solution, pixels)
            if isinstance(part, Source) and part.name in solution.mixes:
                own.values |= part.stored(solution.mixes[part.name])
            for parameter in part.parameters:
                value = own.values[parameter.name] = solution.values[parameter.name]
                if parameter.has_error:
                    own.values[f"{parameter.name}_error"] = dict(solution.errors).get(parameter.name, np.nan)
                if parameter.bound_flag:
                    own.flag(parameter.bound_flag, parameter.is_at_bound(value))
            findings.update(own.checked(part.name, part.declared(n_spectra), part.flags))
        return findings

    def restore(self, row: Mapping[Any, Any]) -> Solution:
        """Rebuild a solution from the stored variables of one method on one galaxy."""
        return Solution(
            mixes={name: source.restored(row) for name, source in self.sources.items()},
            values={
                one.name: np.asarray(row[one.name])
                if one.size
                else float(np.nan_to_num(row[one.name], nan=one.start))
                for one in self.parameters
            },
            chi2=float(row["chi2"]),
            clipped=np.array(str(np.asarray(row["clipped"]).item()).split(), int),
        )
