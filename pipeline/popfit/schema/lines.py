"""The emission lines and absorption indices, in Å, in air."""

from dataclasses import dataclass

from popfit.schema.quantity import Quantity, text


@dataclass(frozen=True)
class Line:
    name: str
    wavelength: float
    is_reported: bool = False  # it has columns
    is_neighbour: bool = False  # it is fitted only because it lies beside one that has, or in an index
    is_masked: bool = True  # by --mask lines
    per_h_alpha: float = 0.0  # case B, or typical of a star-forming galaxy; for a calibration's mocks
    tie: tuple[str, float] | None = None  # the stronger line of its doublet, and their ratio


ALL_LINES = (
    Line("oii_3726", 3726.03, is_reported=True, per_h_alpha=0.4),
    Line("oii_3729", 3728.82, is_reported=True, per_h_alpha=0.5),
    Line("h12", 3750.15, is_masked=False, per_h_alpha=0.011),
    Line("h11", 3770.63, is_masked=False, per_h_alpha=0.014),
    Line("h10", 3797.9, is_masked=False, per_h_alpha=0.019),
    Line("h9", 3835.38, is_masked=False, per_h_alpha=0.026),
    Line("neiii_3869", 3868.76, is_reported=True),
    Line("h8", 3889.05, is_neighbour=True, per_h_alpha=0.037),
    Line("neiii_3967", 3967.47),
    Line("neiii_3967_h_epsilon", 3968.8, is_neighbour=True, is_masked=False),
    Line("h_epsilon", 3970.07, per_h_alpha=0.056),
    Line("h_delta", 4101.73, is_reported=True, per_h_alpha=0.09),
    Line("h_gamma", 4340.47, is_reported=True, per_h_alpha=0.163),
    Line("oiii_4363", 4363.21, is_neighbour=True),
    Line("h_beta", 4861.33, is_reported=True, per_h_alpha=0.35),
    Line("oiii_4959", 4958.91, is_reported=True, per_h_alpha=0.1, tie=("oiii_5007", 2.98)),
    Line("oiii_5007", 5006.84, is_reported=True, per_h_alpha=0.3),
    Line("ni_5199", 5199.1, is_neighbour=True),
    Line("hei_5876", 5875.62, is_reported=True),
    Line("nai_5890", 5889.95),  # this doublet is absorbed by the interstellar medium
    Line("nai_5896", 5895.92),
    Line("oi_6300", 6300.30, is_reported=True),
    Line("oi_6364", 6363.78, is_neighbour=True),
    Line("nii_6548", 6548.05, is_reported=True, per_h_alpha=0.12, tie=("nii_6583", 2.96)),
    Line("h_alpha", 6562.80, is_reported=True, per_h_alpha=1.0),
    Line("nii_6583", 6583.45, is_reported=True, per_h_alpha=0.35),
    Line("hei_6678", 6678.15, is_neighbour=True),
    Line("sii_6716", 6716.44, is_reported=True, per_h_alpha=0.17),
    Line("sii_6731", 6730.82, is_reported=True, per_h_alpha=0.12),
    Line("ariii_7136", 7135.79),
    Line("siii_9069", 9068.6),
    Line("siii_9531", 9530.6),
)
LINES = {line.name: line.wavelength for line in ALL_LINES if line.is_reported}
# Sums that are measured even where the instrument does not part their lines.
BLENDS = {
    "oii": ("oii_3726", "oii_3729"),
    "h_alpha_nii": ("h_alpha", "nii_6548", "nii_6583"),
    "sii": ("sii_6716", "sii_6731"),
}

# Blue, central and red band: Trager et al. (1998), and Worthey & Ottaviani (1997) for Hδ_A and Hγ_A.
LICK = {
    "lick_hdelta_a": ((4041.600, 4079.750), (4083.500, 4122.250), (4128.500, 4161.000)),
    "lick_hgamma_a": ((4283.500, 4319.750), (4319.750, 4363.500), (4367.250, 4419.750)),
    "lick_hbeta": ((4827.875, 4847.875), (4847.875, 4876.625), (4876.625, 4891.625)),
    "lick_mgb": ((5142.625, 5161.375), (5160.125, 5192.625), (5191.375, 5206.375)),
    "lick_fe5270": ((5233.150, 5248.150), (5245.650, 5285.650), (5285.650, 5318.150)),
    "lick_fe5335": ((5304.625, 5315.875), (5312.125, 5352.125), (5353.375, 5363.375)),
}
DN4000 = ((3850.0, 3950.0), (4000.0, 4100.0))  # Balogh et al. (1999)


def _line_quantities(name: str) -> tuple[Quantity, ...]:
    description = f"flux of {' + '.join(BLENDS.get(name, [name]))}, corrected for the Milky Way alone"
    flux = Quantity(f"flux_{name}", description, "erg/(s cm2)", scales_with="flux")
    width = Quantity(f"ew_{name}", f"rest-frame equivalent width of {name}; emission is positive", "Angstrom")
    return flux, flux.error, width


_INDICES = (
    Quantity("dn4000", "the 4000 Angstrom break, in narrow bands of f_nu"),
    *(
        Quantity(name, "Lick index at the spectrum's own resolution, less emission lines", "Angstrom")
        for name in LICK
    ),
)
LINE_QUANTITIES = (
    *(quantity for name in (*LINES, *BLENDS) for quantity in _line_quantities(name)),
    Quantity("sigma_gas", "velocity dispersion of the gas, less the instrument's", "km/s"),
    Quantity("velocity_gas", "velocity of the gas relative to the redshift", "km/s"),
    Quantity("a_v_gas", "V-band extinction of the gas, from H-alpha / H-beta", "mag"),
    Quantity(
        "sfr",
        "star formation rate within the aperture, from dust-corrected H-alpha",
        "solMass/yr",
        scales_with="mass",
        heading="log SFR",
    ),
    text(
        "bpt_class",
        "star-forming, composite, agn or retired; empty if the lines are too weak",
        heading="class",
    ),
    Quantity("log_oh", "12 + log10(O/H) of star-forming gas, from O3N2", "dex"),
    *(quantity for index in _INDICES for quantity in (index, index.error)),
)
