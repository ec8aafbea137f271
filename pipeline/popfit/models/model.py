"""The one forward model: from a solution to what any observation would see."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from popfit.models.observations import Observation, Pixels
from popfit.models.parameters import ParameterSpace, Values
from popfit.models.parts import Effect, Setup, Source
from popfit.models.solution import STARS, Solution
from popfit.numerics.arrays import Floats
from popfit.schema.methods import Method
from popfit.schema.quantity import Findings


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
    def stars(self) -> Any:
        return self.sources[STARS]

    def parameter_space(self) -> ParameterSpace:
        return ParameterSpace(self.parameters)

    def factor(self, values: Values, observation: Observation, source: Source) -> Floats:
        """Multiply together all that the effects do to one source."""
        product = np.ones(observation.wavelength.size)
        for effect in self.effects:
            if (factor := effect.factor(values, observation, source)) is not None:
                product *= factor
        return product

    def light_of(self, name: str, solution: Solution, observation: Observation) -> Floats:
        """Predict one source's share of ``predict``."""
        source = self.sources[name]
        light = source.light(solution.values, observation, solution.mixes[name])
        return light * self.factor(solution.values, observation, source)

    def predict(self, solution: Solution, observation: Observation, with_lines: bool = True) -> Floats:
        """Predict the luminosity density, in L☉/Å, at the observation's wavelengths."""
        total = np.zeros(observation.wavelength.size)
        for name, mix in solution.mixes.items():
            if mix.columns.size and (with_lines or not self.sources[name].is_narrow_lines):
                total += self.light_of(name, solution, observation)
        return total

    def narrow_lines(self, solution: Solution, observation: Observation) -> Floats:
        """Predict what ``with_lines`` adds."""
        mixes = {name: mix for name, mix in solution.mixes.items() if self.sources[name].is_narrow_lines}
        return self.predict(solution._replace(mixes=mixes), observation)

    def instrument_factor(self, values: Values, observation: Observation) -> Floats:
        """Give the part of ``factor`` that the instrument causes, and not the galaxy."""
        product = np.ones(observation.wavelength.size)
        for effect in (effect for effect in self.effects if effect.is_instrumental):
            if (factor := effect.factor(values, observation, self.stars)) is not None:
                product *= factor
        return product

    def describe(self, solution: Solution, pixels: Pixels | None = None) -> Findings:
        """Gather every part's quantities and flags. ``pixels`` are those of the fit, where they are known."""
        findings = Findings()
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
            findings.update(own.checked(part.name, part.quantities, part.flags))
        return findings

    def restore(self, row: Mapping[Any, Any]) -> Solution:
        """Rebuild a solution from the stored variables of one method on one spectrum."""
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
