"""The priors of the posterior. The best fit has a regularisation of its own, and uses none of them."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from popfit.models.distributions import Prior
from popfit.models.parameters import Range
from popfit.models.settings import FitSettings

Priors = Mapping[str, Prior]  # by name
_ANY = (-math.inf, math.inf)


class DeclaredPrior(NamedTuple):
    name: str
    description: str
    units: str
    limits: Range  # that any prior is cut to
    default: Prior
    source: str


_UNBOUND_POLYNOMIAL = 1.0
REDSHIFT_LIMITS = (0.002, 20.0)

_DECLARED = (
    DeclaredPrior(
        "log_mass",
        "log10 of the mass formed within the aperture; the prior is on that mass times exp(flux_scale), and "
        "is not used if the flux has no unit",
        "dex",
        (-60, 60),
        Prior("uniform", -40, 40),
        "flat, and wide enough for a flux in any unit",
    ),
    DeclaredPrior(
        "rate_step",
        "log10 of the star formation rate in a bin of age over that in the next younger one, apart from rise",
        "dex",
        (-3, 3),
        Prior("student", -2, 2, sigma=0.7, dof=2),
        "Leja et al. 2019, with the bursty width of Tacchella et al. 2022 scaled to bins half as wide",
    ),
    DeclaredPrior(
        "rise",
        "power of the time since the Big Bang that the rate is multiplied by; a large one is a late start",
        "1",
        (-10, 30),
        Prior("exponential", 0, mean=1.7),
        "the mean is that of distant galaxies, from Papovich et al. 2011",
    ),
    DeclaredPrior(
        "log_z",
        "log10(Z / 0.02) of the stars that form today; it is cut to the metallicities of the templates",
        "dex",
        (-4, 2),
        Prior("uniform", -4, 2),
        "flat in the logarithm",
    ),
    DeclaredPrior(
        "enrichment",
        "how much lower log_z was at the Big Bang; it changes evenly with time",
        "dex",
        (-2, 3),
        Prior("normal", mean=0.15, sigma=0.2),
        "gas at redshift 2.3 is up to 0.3 dex poorer than today's (Sanders et al., arXiv:1408.2521)",
    ),
    DeclaredPrior(
        "z_interpolation",
        "error from mixing two of the library's metallicities, as a share of the step in log Z between them",
        "1",
        (-0.25, 0.25),
        Prior("normal", sigma=0.12),
        "how well each metallicity of BC03, E-MILES and XSL is predicted from its neighbours",
    ),
    DeclaredPrior(
        "a_v",
        "V-band attenuation by the diffuse dust, which dims all the stars and the gas",
        "mag",
        (-5, 20),
        Prior("exponential", 0, 6, mean=1.086),
        "exp(-tau_V), with a mean optical depth of 1",
    ),
    DeclaredPrior(
        "dust_slope",
        "power of wavelength / 5500 Angstrom that tilts the dust law",
        "1",
        (-1.5, 1),
        Prior("normal", high=0.4, sigma=0.2),
        "slopes vary among galaxies (Kriek & Conroy 2013); the width is popfit's choice, and the limit, "
        "beyond which dust would hardly redden, is that of Leja et al. 2019",
    ),
    DeclaredPrior(
        "dust_bump",
        "bump at 2175 Angstrom that is added to the dust law, over the Milky Way's",
        "1",
        (0, 3),
        Prior("exponential", 0, 2, mean=0.33),
        "the mean of Salim et al. 2018",
    ),
    DeclaredPrior(
        "birth_cloud_dust",
        "w in the further attenuation of the gas and young stars, max(0, 0.8 a_v + (0.1 + 0.35 a_v) w)",
        "1",
        (-3, 10),
        Prior("normal"),
        "the mean is near the 0.86 a_v of Price et al. 2014; the scatter is popfit's choice",
    ),
    DeclaredPrior(
        "ionising_share",
        "H-alpha of the young stars, over what the grids give if the gas takes all their ionising light",
        "1",
        (0, 5),
        Prior("normal", 0, mean=1, sigma=0.2),
        "centred on no escape; the width is popfit's allowance for models of hot stars",
    ),
    DeclaredPrior(
        "old_h_alpha",
        "equivalent width of the H-alpha that young stars do not make; it is widened where [N II] or broad "
        "lines show a nucleus",
        "Angstrom",
        (0, 1e5),
        Prior("normal", 0, sigma=1.5),
        "the retired galaxies of Cid Fernandes et al. 2011",
    ),
    DeclaredPrior(
        "gas_continuum",
        "continuum of the gas, over what goes with its hydrogen lines",
        "1",
        (0, 10),
        Prior("normal", 0, mean=1, sigma=0.3),
        "the spread of the photoionisation grids",
    ),
    DeclaredPrior(
        "hot_gas_share",
        "share of that continuum that has the shape of hot, metal-poor gas",
        "1",
        (0, 1),
        Prior("uniform", 0, 1),
        "flat",
    ),
    DeclaredPrior(
        "oiii_strength",
        "for magnitudes alone, [O III] and [Ne III] over those of a galaxy whose 5007 is 0.3 of H-alpha",
        "1",
        (0, 100),
        Prior("log-uniform", 0.3, 8),
        "popfit's choice, from metal-rich discs to metal-poor starbursts",
    ),
    DeclaredPrior(
        "other_line_strength",
        "for magnitudes alone, the other lines but hydrogen's, over those of a typical disc",
        "1",
        (0, 100),
        Prior("log-uniform", 0.2, 2),
        "popfit's choice, over the same galaxies",
    ),
    DeclaredPrior(
        "dust_balance",
        "luminosity of the dust, over the starlight that it absorbs along our line of sight",
        "1",
        (0, 10),
        Prior("normal", 0, mean=1, sigma=0.25),
        "energy balance, with popfit's allowance for the inclination and for the light of the gas",
    ),
    DeclaredPrior(
        "dust_log_u",
        "log10 of the starlight that heats most of the dust, over that near the Sun (U_min)",
        "dex",
        (-1, 1.39),
        Prior("normal", mean=0.4, sigma=0.5),
        "popfit's choice, within the grid of Draine & Li 2007",
    ),
    DeclaredPrior(
        "dust_pah",
        "per cent of the dust's mass that is in aromatic molecules (q_PAH)",
        "1",
        (0.47, 4.58),
        Prior("uniform", 0.47, 4.58),
        "flat over the Milky Way models of that grid",
    ),
    DeclaredPrior(
        "dust_warm_share",
        "share of the dust's luminosity that comes from near young stars (f_PDR)",
        "1",
        (0, 1),
        Prior("exponential", 0, 0.9, mean=0.15),
        "popfit's choice",
    ),
    DeclaredPrior(
        "redshift",
        "the redshift, where none is given; it is multiplied by the numbers of galaxies",
        "1",
        REDSHIFT_LIMITS,
        Prior("uniform", *REDSHIFT_LIMITS),
        "flat",
    ),
    DeclaredPrior(
        "galaxy_counts",
        "power to which the number of galaxies is raised in the redshift's prior, so that 0 leaves it out; "
        "it is not sampled, but fixed at the median of its own prior",
        "1",
        (0, 1),
        Prior.fixed(1.0),
        "the comoving volume, and the mass function of Leja et al. 2020",
    ),
    DeclaredPrior(
        "forest_depth",
        "optical depth of the Lyman forest in a spectrum, over the mean at its redshift",
        "1",
        (0, 3),
        Prior("normal", mean=1, sigma=0.3),
        "the mean is that of Inoue et al. 2014; the scatter between lines of sight is popfit's choice",
    ),
    DeclaredPrior(
        "log_n_hi",
        "log10 of the hydrogen atoms per cm2 that make the damping wing of Lyman alpha",
        "dex",
        (18, 23),
        Prior("normal", mean=20.5, sigma=1),
        "popfit's choice, about the least column of a damped system",
    ),
    DeclaredPrior(
        "nuclear_continuum",
        "share of the fitted light in each of the power laws of a nucleus, where there is one",
        "1",
        (0, 10),
        Prior("exponential", 0, mean=0.3),
        "about flat in their sum",
    ),
    DeclaredPrior(
        "sigma_v", "stellar velocity dispersion", "km/s", (0, 1000), Prior("uniform", 0, 500), "flat"
    ),
    DeclaredPrior(
        "velocity",
        "velocity of the stars, relative to the redshift",
        "km/s",
        (-1000, 1000),
        Prior("normal", sigma=200),
        "wider than the errors of a survey's redshifts",
    ),
    *(
        DeclaredPrior(
            name,
            f"Gauss-Hermite {meaning} of the stars' velocities, with --moments 4",
            "1",
            (-0.3, 0.3),
            Prior("normal", sigma=0.1),
            "a weak pull towards a Gaussian",
        )
        for name, meaning in (("h3", "skewness"), ("h4", "kurtosis"))
    ),
    DeclaredPrior(
        "flux_scale",
        "ln of the factor by which the spectrum is too bright",
        "1",
        (-5, 5),
        Prior("student", sigma=0.04, dof=3),
        "an rms of 0.07, as SDSS's spectra have, with the long tails of their errors",
    ),
    *(
        DeclaredPrior(
            name,
            f"coefficient of {term} of the polynomial that absorbs errors of the flux calibration",
            "1",
            _ANY,
            prior,
            "SDSS's calibration, which is good to 0.04 mag for stars (Fukugita et al., arXiv:1008.0510)",
        )
        for name, term, prior in (
            ("flux_tilt", "the linear term", Prior("normal", sigma=0.025)),
            ("flux_bend", "the quadratic term", Prior("normal", sigma=0.01)),
            ("flux_ripple", "each higher term", Prior("normal", sigma=0.005)),
        )
    ),
    DeclaredPrior(
        "band_scale",
        "ln of the magnitudes' light over the spectrum's, in a joint fit",
        "1",
        (-20, 20),
        Prior("uniform", -20, 20),
        "flat",
    ),
    DeclaredPrior(
        "model_error",
        "rms share of the light by which the model errs near 6000 Angstrom, in features 1200 km/s wide",
        "1",
        (0, 1),
        Prior("log-uniform", 0.003, 0.1),
        "flat in the logarithm, so that each galaxy's residuals decide",
    ),
)
DECLARED_PRIORS = {declared.name: declared for declared in _DECLARED}


def without_mass(priors: Priors) -> Priors:
    """A flux with no scale has a mass in no unit, to which no prior on the mass can apply."""
    return {**priors, "log_mass": DECLARED_PRIORS["log_mass"].default}


def chosen_priors(settings: FitSettings, stated: Priors, has_gas: bool = True) -> dict[str, Prior]:
    """Lay the user's over the defaults. An option of the model wins over a prior that is left as it was.

    The atlas's galaxies have no gas, however young their stars are.
    """
    defaults = {name: declared.default for name, declared in DECLARED_PRIORS.items()}
    priors = defaults | ({} if has_gas else {"ionising_share": Prior.fixed(0.0)})
    if (ripple := settings.polynomial_prior or _UNBOUND_POLYNOMIAL) != FitSettings.polynomial_prior:
        priors["flux_ripple"] = Prior("normal", sigma=ripple)
        priors |= {
            name: priors["flux_ripple"] for name in ("flux_tilt", "flux_bend") if ripple > priors[name].sigma
        }
    priors |= {name: prior for name, prior in stated.items() if prior != defaults[name]}
    fixed = {"a_v": settings.av, "sigma_v": settings.sigma, "velocity": settings.velocity}
    return priors | {name: Prior.fixed(value) for name, value in fixed.items() if value is not None}
