"""A source, an effect and a measurement from outside the package. docs/architecture.md walks through them."""

import numpy as np

from popfit.analysis.step import Step
from popfit.models.parameters import Parameter
from popfit.models.parts import ArrayColumns, Effect, Source
from popfit.schema.flags import Flag
from popfit.schema.quantity import Findings, Quantity

GLOW = Quantity("glow", "peak of a broad bump at 5000 Angstrom", "solLum/Angstrom", heading="glow")
GLOWING = Flag("glowing", "it has a bump at 5000 Å", "look at the fit")
DIP = Quantity("dip", "optical depth of a trough at 6000 Angstrom")
DIP_AT_BOUND = Flag("dip_at_bound", "the trough is at the edge of its range", "look at the fit")
GLOW_PER_MASS = Quantity("glow_per_mass", "glow over mass_formed")
MEASURED = Flag("measured", "the toy step has run", "nothing")


def gaussian(wavelength, centre):
    return np.exp(-0.5 * ((wavelength - centre) / 60) ** 2)


class Glow(Source):
    name = "glow"
    quantities = (GLOW,)
    flags = (GLOWING,)
    stored_as = GLOW

    def columns(self, values, view):
        return ArrayColumns(gaussian(view.wavelength, 5000)[None])

    def describe(self, solution, pixels):
        findings = Findings()
        findings.flag(GLOWING, solution.mixes["glow"].amounts.sum() > 0)
        return findings


class Dip(Effect):
    name = "dip"
    quantities = (DIP,)
    flags = (DIP_AT_BOUND,)
    parameters = (Parameter("dip", bounds=(0, 0.3), bound_flag=DIP_AT_BOUND),)

    def factor(self, values, view, source):
        return np.exp(-values["dip"] * gaussian(view.wavelength, 6000))

    def log_derivatives(self, values, view, source):
        return {"dip": -gaussian(view.wavelength, 6000)}


class GlowPerMass(Step):
    quantities = (GLOW_PER_MASS,)
    flags = (MEASURED,)

    def measure_fit(self, fit):
        return Findings({"glow_per_mass": fit.row.values["glow"] / fit.row.values["mass_formed"]}, [MEASURED])
