"""Every warning that a fit can carry. A row lists those of its fit in the order of this file."""

from typing import Any


class Flag(str):
    """A flag's name, as stores and tables hold it, with what it means and what the user should do."""

    meaning: str
    advice: str

    def __new__(cls, name: str, meaning: str, advice: str) -> "Flag":
        flag = super().__new__(cls, name)
        flag.meaning = meaning
        flag.advice = advice
        return flag

    def __reduce__(self) -> tuple[Any, ...]:
        return Flag, (str(self), self.meaning, self.advice)


# How the file was read.
REST_FRAME_ASSUMED = Flag(
    "rest_frame_assumed",
    "it has no redshift, so it was taken as rest frame, in air",
    "give --redshift if that is wrong",
)
REDSHIFT_DOUBTFUL = Flag(
    "redshift_doubtful",
    "the survey warns of its redshift, another fits clearly better than the given one, or another redshift "
    "or class is nearly as likely as the one that was found",
    "look at the fit and at redshift_second; then give --redshift, with --no-check-redshift if need be",
)
REDSHIFT_REFINED = Flag(
    "redshift_refined",
    "the given redshift was off by 200 to 3000 km/s, and the one that the spectrum shows was used",
    "redshift_given keeps it; --no-check-redshift would use it",
)
FIBRE_WARNING = Flag("fibre_warning", "the survey warns of its fibre", "look at the spectrum")
CLASS_QSO = Flag(
    "class_qso",
    "the survey, its spectrum or its magnitudes class it as a quasar",
    "distrust its stellar values, unless --agn has given it broad_lines",
)
CLASS_STAR = Flag(
    "class_star", "the survey, its spectrum or its magnitudes class it as a star", "leave it out"
)
MASK_READ_AS_GOOD = Flag(
    "mask_read_as_good",
    "its mask is false on the spoilt pixels, so true was read as good",
    "give --mask-means if that is wrong",
)
COLUMNS_ASSUMED = Flag(
    "columns_assumed",
    "its columns' names are unknown, so they were taken in order",
    "give --columns if that is wrong",
)
AXIS_ASSUMED = Flag(
    "axis_assumed",
    "its header lacks CRPIX, or its CD and CDELT differ, so its wavelengths are ambiguous",
    "popfit inspect shows what was taken",
)
ARMS_ASSUMED = Flag(
    "arms_assumed",
    "parts that cover different wavelengths were joined as one object",
    "give --hdu to fit only one of them",
)
EXTENSIONS_NOT_READ = Flag(
    "extensions_not_read", "further extensions may hold spectra", "the column not_read names them for --hdu"
)
FLUX_TAKEN_AS_OBSERVED = Flag(
    "flux_taken_as_observed",
    "its wavelengths are at rest; if the flux is too, masses are 1 + z too high",
    "name the column flux_rest if so",
)
FLUX_UNIT_ASSUMED = Flag(
    "flux_unit_assumed",
    "it has no flux unit, but the values are of the size of erg/s/cm²/Å, and were taken so",
    "give --flux-unit if that is wrong",
)
CONTINUUM_NORMALISED = Flag(
    "continuum_normalised",
    "its header says that the continuum was divided out",
    "use only its velocity dispersion",
)
ERRORS_READ_AS_ERROR = Flag(
    "errors_read_as_error",
    "its uncertainties match the flux's scatter only as standard deviations",
    "give --uncertainty to say what kind they are",
)
ERRORS_READ_AS_VARIANCE = Flag(
    "errors_read_as_variance",
    "its uncertainties match the flux's scatter only as variances",
    "give --uncertainty to say what kind they are",
)
ERRORS_READ_AS_IVAR = Flag(
    "errors_read_as_ivar",
    "its uncertainties match the flux's scatter only as inverse variances",
    "give --uncertainty to say what kind they are",
)
NAME_SHARED = Flag(
    "name_shared",
    "another row has its name, but another redshift or position, or the same file or band",
    "correct the catalogue, or rename one",
)
NO_COORDINATES = Flag(
    "no_coordinates", "it has no position to look up in --dust-map", "give ra and dec in a catalogue"
)

# How it was prepared.
NOISE_ESTIMATED = Flag(
    "noise_estimated",
    "it has no errors, so the noise was estimated from the spectrum",
    "do not read χ² as a test of the fit",
)
NO_FLUX_UNIT = Flag(
    "no_flux_unit", "it has no flux unit, so masses are as if the flux were in L☉/Å", "give --flux-unit"
)
NO_DISTANCE = Flag("no_distance", "its redshift is 0, which gives no distance", "give --distance")
NO_MASS = Flag(
    "no_mass", "it has no mass, since its flux has no absolute scale", "give --flux-unit and --distance"
)
DISTANCE_UNCERTAIN = Flag(
    "distance_uncertain",
    "its redshift is below 0.01, where the redshift is a poor measure of distance",
    "give --distance",
)
NO_MILKY_WAY_CORRECTION = Flag(
    "no_milky_way_correction", "it is not corrected for Milky Way dust", "give --ebv"
)
INVALID_PIXELS = Flag(
    "invalid_pixels", "pixels that lack a flux or a believable error were left out", "n_invalid counts them"
)
HEAVILY_MASKED = Flag(
    "heavily_masked",
    "the file masks over a third of its pixels",
    "if the mask is wrong or reversed, give --ignore-mask or --mask-means",
)
RESOLUTION_UNKNOWN = Flag(
    "resolution_unknown",
    "its resolution is unknown, so σ includes any blurring beyond the library's",
    "give --fwhm or --resolving-power",
)
LOW_SNR = Flag(
    "low_snr",
    "the median S/N is below 3 per pixel",
    "use its values with care; in a cube, --bin-snr joins faint spaxels",
)

# The total mass.
APERTURE_EXCEEDS_TOTAL = Flag(
    "aperture_exceeds_total",
    "the spectrum is over 1.5 times as bright as the whole galaxy's magnitudes",
    "check the units of both",
)
APERTURE_TINY = Flag(
    "aperture_tiny",
    "the spectrum holds under 1/500 of the magnitudes' light, too little to give a total mass",
    "check the units of both",
)
TOTAL_MASS_WITHOUT_COLOUR = Flag(
    "total_mass_without_colour",
    "only one band could be compared, so the total mass has no colour term",
    "give two bands",
)
BAND_LEFT_OUT = Flag(
    "band_left_out",
    "a magnitude disagrees with the others, and bands_left_out names it",
    "check that magnitude",
)
BANDS_DISAGREE = Flag(
    "bands_disagree",
    "the magnitudes cannot be those of this spectrum's galaxy, so there is no total mass",
    "check them, and their units",
)
HIGH_CHI2_PHOTOMETRY = Flag(
    "high_chi2_photometry",
    "the joint fit misses the magnitudes, by a χ² above 4 for each",
    "look at the fit, and at the report's residuals by band",
)
FEW_BANDS = Flag(
    "few_bands",
    "its stars are detected in under three bands, or in under four where the redshift is found from them",
    "its values are mostly those of the priors",
)
HOT_DUST = Flag(
    "hot_dust",
    "the flux rises beyond 1.6 µm at rest, as a nucleus's hot dust makes it, so 1.2 to 40 µm was left out",
    "log_l_dust lacks the nucleus; see whether it shines in the optical too",
)
NO_BAND_COVERED = Flag(
    "no_band_covered",
    "the spectrum covers none of the bands of the whole galaxy's magnitudes",
    "give other bands",
)

# The flux calibration.
FLUX_STEP = Flag(
    "flux_step",
    "the flux jumps by over 10% where the model does not, as between arms or gratings that disagree",
    "look at the fit, and rescale one side",
)
SLIT_LOSS = Flag(
    "slit_loss",
    "the spectrum is much bluer or redder than the magnitudes, as when a slit loses more light at one end",
    "compare them in the plot, and correct the spectrum for its losses",
)

# The fit.
NO_CONTINUUM = Flag("no_continuum", "it has emission lines, but no starlight", "use only the lines")
NOT_CONVERGED = Flag(
    "not_converged",
    "the fit stopped before it had found the best model, or the sampler's chains did not converge",
    "look at the fit and the errors",
)
POOR_POSTERIOR = Flag(
    "poor_posterior",
    "no galaxy that the priors allow fits nearly as well as the best fit",
    "look at the fit, and at any priors of your own",
)
SHORT_RANGE = Flag(
    "short_range",
    "the fitted pixels span too few wavelengths to tell dust from age",
    "use only the kinematics and the lines, or fit four or more bands with it",
)
HIGH_CHI2 = Flag(
    "high_chi2", "χ² is above 2 per pixel", "look at the fit, and check the redshift and the errors"
)
A_V_AT_BOUND = Flag("a_v_at_bound", "A_V is at the edge of its range", "the true value may lie beyond it")
SIGMA_V_AT_BOUND = Flag(
    "sigma_v_at_bound", "σ is at the edge of its range", "the true value may lie beyond it"
)
SIGMA_V_ASSUMED = Flag(
    "sigma_v_assumed",
    "the resolution or the gas hides the stars' lines, so σ and the velocity were set and not fitted",
    "do not use them",
)
SIGMA_V_UPPER_LIMIT = Flag(
    "sigma_v_upper_limit",
    "σ is below the resolution of the instrument or the library, and is not measured",
    "take the column resolution, or σ if that is larger, as an upper limit",
)
VELOCITY_AT_BOUND = Flag(
    "velocity_at_bound", "the velocity is at the edge of its range", "the true value may lie beyond it"
)
METALLICITY_AT_BOUND = Flag(
    "metallicity_at_bound",
    "99% of the mass is at the first or last metallicity",
    "the true value may lie beyond it",
)
AGE_AT_BOUND = Flag(
    "age_at_bound", "99% of the mass is at the first or last age", "the true value may lie beyond it"
)
OLDER_THAN_UNIVERSE = Flag(
    "older_than_universe", "its mean age exceeds that of the universe at its redshift", "give --cap-age"
)
A_V_UNCONSTRAINED = Flag(
    "a_v_unconstrained", "a polynomial with no prior can stand in for dust", "distrust A_V and the mass"
)
POLYNOMIAL_LARGE = Flag(
    "polynomial_large",
    "the polynomial is over three widths outside its prior",
    "suspect the flux calibration",
)
NO_STELLAR_MASS = Flag("no_stellar_mass", "the library has no table of masses", "use mass_formed")
LIGHT_AT_YOUNGEST_AGE = Flag(
    "light_at_youngest_age",
    "over 25% of the light is at the library's youngest age, and may be younger",
    "try another library",
)
DUST_LAW_CCM = Flag("dust_law_ccm", "STARLIGHT used the CCM law", "compare it with fits that have --dust ccm")
MASS_TOO_HIGH = Flag(
    "mass_too_high",
    "its mass is above 3e13 M☉, too heavy for a galaxy",
    "the flux unit may lack a factor, or the distance be wrong",
)
MASS_TOO_LOW = Flag(
    "mass_too_low",
    "its mass is below 1 M☉",
    "the flux unit may have a factor too many, or the distance be wrong",
)
AIR_OR_VACUUM = Flag("air_or_vacuum", "a velocity near ±83 km/s suggests the wrong medium", "give --medium")
LOW_CHI2 = Flag(
    "low_chi2",
    "χ² is below 0.2 per pixel: the errors are too large, or of another kind",
    "give --uncertainty to say what kind they are",
)

# The nucleus.
BROAD_LINES = Flag(
    "broad_lines",
    "it has an active nucleus with broad lines, which was fitted with the stars",
    "see agn_fraction; the other values are the host's",
)
NUCLEUS_DOMINATES = Flag(
    "nucleus_dominates",
    "the nucleus outshines its host at 5100 Å",
    "quote the host's values only with their intervals",
)
HOST_UNSEEN = Flag(
    "host_unseen",
    "a quasar hides its host, or the spectrum is too far in the ultraviolet to show it; no stars were fitted",
    "use the redshift and the nucleus's columns",
)

# The lines.
LOG_OH_EXTRAPOLATED = Flag(
    "log_oh_extrapolated",
    "its lines are outside the range in which the method was calibrated",
    "distrust log_oh",
)
A_V_GAS_UNCERTAIN = Flag(
    "a_v_gas_uncertain",
    "a_v_gas has an error above 0.6 mag, so sfr takes its dust from the stars",
    "do not correct lines with a_v_gas",
)
SFR_UPPER_LIMIT = Flag(
    "sfr_upper_limit", "an active nucleus or old stars ionise the gas", "take sfr as an upper limit"
)
VELOCITY_GAS_AT_BOUND = Flag(
    "velocity_gas_at_bound",
    "the gas's velocity is at the edge of its range, so its lines may have been missed",
    "check the redshift",
)
COMPLEX_LINES = Flag(
    "complex_lines",
    "its lines fit badly even with a second component, so some of their flux may be missed",
    "look at the fit",
)
BLENDED_LINES = Flag(
    "blended_lines",
    "the instrument does not separate some lines, so their own columns are empty",
    "use the sums of those lines, such as flux_oii, flux_h_alpha_nii or flux_h_alpha_nii_sii",
)
TELLURIC_ABSORPTION = Flag(
    "telluric_absorption",
    "a band of the Earth's O2 is not corrected, so lines and indices were measured without it",
    "correct the spectrum for it",
)
LINE_FLUX_IN_INPUT_UNITS = Flag(
    "line_flux_in_input_units",
    "the spectrum is no observed flux, so line fluxes are in its unit times Å",
    "give --flux-unit if it has a unit",
)
LINES_FAILED = Flag(
    "lines_failed",
    "the lines and indices could not be measured, though the stellar fit stands",
    "look at the spectrum",
)

# Anything else.
MEASUREMENT_FAILED = Flag(
    "measurement_failed",
    "a measurement failed and its columns are empty, though the stellar fit stands",
    "look at the spectrum",
)
OUTSIDE_CALIBRATION = Flag(
    "outside_calibration",
    "it is unlike the mocks that the error bars were learnt from; the column of this name says how",
    "distrust its intervals",
)

FLAGS: dict[str, Flag] = {str(flag): flag for flag in list(globals().values()) if isinstance(flag, Flag)}
ERRORS_READ_AS = {
    "error": ERRORS_READ_AS_ERROR,
    "variance": ERRORS_READ_AS_VARIANCE,
    "ivar": ERRORS_READ_AS_IVAR,
}


# Each of these casts doubt on the mass, age or metallicity. The rest bear on single columns, or only inform.
_DOUBTS = frozenset(
    {
        CLASS_STAR,
        REDSHIFT_DOUBTFUL,
        CONTINUUM_NORMALISED,
        NO_FLUX_UNIT,
        HEAVILY_MASKED,
        LOW_SNR,
        NO_CONTINUUM,
        NOT_CONVERGED,
        POOR_POSTERIOR,
        HIGH_CHI2,
        LOW_CHI2,
        HIGH_CHI2_PHOTOMETRY,
        BANDS_DISAGREE,
        APERTURE_EXCEEDS_TOTAL,
        APERTURE_TINY,
        FLUX_STEP,
        SLIT_LOSS,
        SHORT_RANGE,
        FEW_BANDS,
        OLDER_THAN_UNIVERSE,
        A_V_UNCONSTRAINED,
        POLYNOMIAL_LARGE,
        MASS_TOO_HIGH,
        MASS_TOO_LOW,
        VELOCITY_AT_BOUND,
        VELOCITY_GAS_AT_BOUND,
        NUCLEUS_DOMINATES,
        HOST_UNSEEN,
        OUTSIDE_CALIBRATION,
    }
)


def doubts_in(flags: str) -> set[str]:
    """Pick those that cast doubt, from flags as a store holds them. A quasar is sound only with a nucleus."""
    raised = set(split_flags(flags))
    return raised & (_DOUBTS if BROAD_LINES in raised else _DOUBTS | {CLASS_QSO})


def casts_doubt(flag: str) -> bool:
    return bool(doubts_in(flag))


def is_trusted(flags: str) -> bool:
    return not doubts_in(flags)


def dust_law(law: str) -> Flag:
    """Name the law of an imported STARLIGHT run, which may be any of that program's."""
    return Flag(f"dust_law_{law.lower()}", f"STARLIGHT used the {law} law", "compare like with like")


def split_flags(text: str) -> list[str]:
    return [flag for flag in text.split("|") if flag]
