"""An active nucleus: its broad lines, in Å, and its quantities."""

from popfit.schema.quantity import Quantity, text

# Each is free, and has these members: a wavelength, and its share. Hγ carries the rest of its series.
BROAD_LINES = {
    "h_alpha": ((6562.80, 1.0),),
    "h_beta": ((4861.33, 1.0),),
    "h_gamma": (
        (4340.47, 1.0),
        (4101.73, 0.5),
        (3970.07, 0.25),
        (3889.05, 0.15),
        (3835.38, 0.1),
        (3797.9, 0.07),
    ),
    "mgii": ((2798.75, 1.0),),
    "heii_4686": ((4685.68, 1.0),),
    "hei_5876": ((5875.62, 1.0),),
    "siiv_1400": ((1399.4, 1.0),),
    "civ": ((1549.5, 1.0),),
    "heii_1640": ((1640.42, 0.6), (1663.5, 0.4)),
    "ciii": ((1908.73, 0.7), (1892.03, 0.2), (1859.0, 0.1)),
    "oi_8446": ((8446.5, 1.0),),
    "hei_10830": ((10830.2, 0.7), (10938.1, 0.3)),
    "pa_beta": ((12818.1, 1.0),),
    "pa_alpha": ((18751.0, 1.0),),
}
# The complexes of Fe II, as their strongest multiplets' lines in equal shares (Moore 1945, 1950).
IRON = {
    "feii_2400": (
        2250,
        2280,
        2328,
        2344,
        2365,
        2382,
        2396,
        2411,
        2430,
        2445,
        2466,
        2482,
        2494,
        2506,
        2520,
        2536,
    ),
    "feii_2600": (2549, 2563, 2586, 2599, 2612, 2626, 2666),
    "feii_2750": (2714, 2728, 2740, 2747, 2750, 2756),
    "feii_2900": (2829, 2839, 2851, 2873, 2881, 2927, 2945, 2965, 2980, 2985),
    "feii_3200": (3168, 3187, 3193, 3196, 3213, 3228, 3256, 3277, 3281, 3296),
    "feii_4250": (4173, 4179, 4233, 4297, 4303, 4352, 4385, 4417),
    "feii_4570": (4473, 4489, 4491, 4508, 4515, 4520, 4523, 4534, 4549, 4556, 4583, 4584, 4620, 4629, 4667),
    "feii_42": (4924, 5018, 5169),
    "feii_5270": (5198, 5235, 5265, 5276, 5284, 5316, 5317, 5363, 5425, 5535),
}
CONTINUUM_SHAPES = ("steep", "usual", "flat", "balmer")

NUCLEAR_CONTINUUM = Quantity(
    "nuclear_continuum",
    "each power law of the nucleus at 5100 Angstrom, and its Balmer continuum at the edge",
    "solLum/Angstrom",
    dims=("method", "nuclear_shape"),
    scales_with="flux",
)


def broad_component(prefix: str, which: str) -> tuple[Quantity, Quantity, Quantity]:
    return (
        Quantity(
            f"{prefix}_lines",
            f"each broad line in the {which} Gaussian",
            "solLum",
            dims=("method", "broad_line"),
            scales_with="flux",
        ),
        Quantity(f"{prefix}_velocity", f"velocity of the {which} broad Gaussian", "km/s"),
        Quantity(f"{prefix}_sigma", f"sigma of the {which} broad Gaussian; 0 if there is none", "km/s"),
    )


AGN_FRACTION = Quantity(
    "agn_fraction", "the nucleus's share of the continuum at 5100 Angstrom; 0 if none was found"
)
_MEASURED = (
    AGN_FRACTION,
    *(
        Quantity(
            f"flux_{line}_broad",
            f"flux of broad {line}, corrected for the Milky Way alone",
            "erg/(s cm2)",
            scales_with="flux",
        )
        for line in ("h_alpha", "h_beta", "mgii")
    ),
    Quantity(
        "fwhm_broad", "FWHM of the line that mass_bh_source names, less the instrument's", "km/s", decimals=0
    ),
    Quantity(
        "log_luminosity_5100", "log10 of the nucleus's lambda L_lambda at 5100 Angstrom, in erg/s", "dex"
    ),
    Quantity(
        "log_mass_bh",
        "log10 of the black hole's virial mass in solMass; its error includes the relation's scatter",
        "dex",
    ),
)
NUCLEUS = (
    *(one for quantity in _MEASURED for one in (quantity, quantity.error)),
    text("mass_bh_source", "the line and the relation behind log_mass_bh, with its scatter"),
)
