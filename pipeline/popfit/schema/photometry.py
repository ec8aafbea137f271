"""The quantities of magnitudes: those that were given, and the model's."""

from popfit.schema.quantity import PER_SPECTRUM, Quantity, integer, text

REST_BANDS = tuple("ugriz")
_SCALED = "of the whole galaxy if it has magnitudes, and otherwise of the aperture"

BANDS_LEFT_OUT = text("bands_left_out", "the magnitudes that were not used, each with its reason")
UNUSED_BANDS = text("unused_bands", "the names of those magnitudes, as a JSON list")
JOINT_BANDS = (
    Quantity("band_wavelength_min", "rest-frame wavelength of the bluest band of a joint fit", "Angstrom"),
    Quantity("band_wavelength_max", "that of its reddest", "Angstrom"),
    Quantity("band_snr", "S/N of all its bands together, with the errors that were adopted"),
)
ULTRAVIOLET = (
    Quantity("abs_mag_1500", f"absolute AB magnitude over 1450 to 1550 Angstrom at rest, {_SCALED}", "mag"),
    Quantity("uv_slope", "power of wavelength that the model's f_lambda follows from 1268 to 2580 Angstrom"),
)
PHOTOMETRY = (
    text(
        "photometry_use",
        "joint if the magnitudes were fitted with the spectrum, alone if there is none, total if they give "
        "only the whole galaxy's totals, or empty",
    ),
    integer("n_bands", "magnitudes that were used"),
    Quantity(
        "chi2_photometry", "chi-squared of those, with the adopted errors; a limit counts only beyond 2 sigma"
    ),
    BANDS_LEFT_OUT,
    UNUSED_BANDS,
    *JOINT_BANDS,
    *(
        Quantity(f"abs_mag_{band}", f"rest-frame absolute AB magnitude in SDSS {band}, {_SCALED}", "mag")
        for band in REST_BANDS
    ),
    Quantity("rest_u_v", "rest-frame colour U - V of the model, AB", "mag"),
    Quantity("rest_v_j", "rest-frame colour V - J of the model, AB", "mag"),
    *ULTRAVIOLET,
)


def band_quantities(band: str) -> tuple[Quantity, ...]:
    flux = Quantity(
        f"band_flux_{band}", f"flux in {band} as it was given; a limit is 0", "uJy", dims=PER_SPECTRUM
    )
    return (
        flux,
        flux.error,
        Quantity(f"model_mag_{band}", f"AB magnitude of the model in {band} as observed, {_SCALED}", "mag"),
    )
