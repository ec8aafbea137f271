"""A paragraph for a paper's methods, made from what a run has stored."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from popfit.explore.references import references
from popfit.fitting.masks import EMISSION_LINES, ROTATING_LINES, SODIUM, windows_of
from popfit.models.distributions import Prior
from popfit.models.priors import DECLARED_PRIORS
from popfit.models.settings import FitSettings
from popfit.readers.filters import filters_of
from popfit.readers.prior_files import as_tables
from popfit.readers.stored_sampling import SamplingRef
from popfit.stores.settings import from_attrs

# By the start of a library's name. Its files do not say whose models a base of pPXF or STARLIGHT holds.
_LIBRARIES = {"BC03": "bc03", "GALAXEV": "bc03", "E-MILES": "emiles", "MILES": "miles", "XSL": "xsl"}
_OF_MAGRIS = ("gaspex", "tgaspex", "dynbas")
_OTHER_FITTERS = {
    "ssp": "a single stellar population",
    "starlight": "the program STARLIGHT of {starlight}",
    "starlight-like": "least squares on a base like that of {starlight}",
}
_MASKS = {SODIUM: "The Na D lines"} | dict.fromkeys((EMISSION_LINES, ROTATING_LINES), "Emission lines")
_IMPORTED = "The spectra were fitted with the program STARLIGHT of {starlight}, and popfit read its results."
_OXYGEN = {
    "O3N2": "the O3N2 ratio as calibrated by {O3N2}",
    "direct": "the electron temperature as in {direct}",
    "strong lines": "the strong lines as calibrated by {strong lines}",
}


class Methods(NamedTuple):
    text: str
    bibtex: str


def _listed(words: Iterable[str], joint: str = "and") -> str:
    *first, last = words
    return f"{', '.join(first)} {joint} {last}" if first else last


def _literal(text: object) -> str:
    """Sentences cite as ``{key}``, so a name's own braces are doubled."""
    return str(text).replace("{", "{{").replace("}", "}}")


def _library(name: str) -> str:
    key = next((key for start, key in _LIBRARIES.items() if name.startswith(start)), None)
    return f'"{_literal(name)}"' + (f" of {{{key}}}" if key else "")


def _changed_priors(sampling: SamplingRef) -> Iterator[str]:
    changed = {name: prior for name, prior in sampling.priors if prior != DECLARED_PRIORS[name].default}
    for name, table in as_tables(changed).items():
        numbers = (f"{key} {value:g}" for key, value in table.items() if isinstance(value, float))
        yield f"{name} ({table['distribution']}: {', '.join(numbers)})"


class _Run:
    """Each method yields the sentences of one topic."""

    def __init__(self, fits: xr.Dataset) -> None:
        self.fits, self.attrs = fits, fits.attrs
        self.settings = from_attrs(FitSettings, fits.attrs["settings"])
        self.reading = fits.attrs.get("reading") or {}
        self.sampling = SamplingRef.of(fits.attrs)
        self.has_spectra = self._has("n_pixels")
        self.uses = self._words("photometry_use")

    def _has(self, name: str, above: float = 0.0) -> bool:
        return name in self.fits and bool((self.fits[name] > above).any())

    def _allows(self, parameter: str) -> bool:
        return not self.sampling or dict(self.sampling.priors)[parameter] != Prior.fixed(0.0)

    def _words(self, name: str) -> set[str]:
        return set(np.ravel(self.fits[name].values).tolist()) if name in self.fits else set()

    def fitters(self) -> Iterator[str]:
        names = self.settings.methods
        ours = [name.upper().replace("DYNBAS", "DynBaS") for name in names if name.startswith(_OF_MAGRIS)]
        fitters = [f"{_listed(ours)} of {{magris}}"] if ours else []
        fitters += [_OTHER_FITTERS[name] for name in names if name in _OTHER_FITTERS]
        data = ["spectra"] * self.has_spectra + ["magnitudes"] * bool(self.uses & {"joint", "alone"})
        versions = dict.fromkeys(
            self.attrs[key] for key in ("popfit_version", "resumed_by") if key in self.attrs
        )
        best = f", whose best fits used {_listed(fitters)}" if fitters else ""
        yield f"We fitted the {_listed(data or ['data'])} with popfit {_listed(versions)}{best}."
        further = ["popfit's posterior, with its own model"] * bool(self.attrs.get("posterior_method"))
        further += [f'our function "{_literal(name)}"' for name, _ in self.attrs.get("functions") or ()]
        if further:
            also, but = (" also", ", which the rest does not describe") if fitters else ("", "")
            yield f"They were{also} fitted with {_listed(further)}{but}."

    def stars(self) -> Iterator[str]:
        imf = self.attrs["imf"]
        imf = f"that of {{{imf}}}" if imf in ("Kroupa", "Chabrier", "Salpeter") else _literal(imf)
        yield f"The stellar library was {_library(self.attrs['library'])}."
        yield f"Its initial mass function is {imf}."
        if self.attrs["library_path"] == "default":
            yield (
                "The library is built on the stellar spectra of {miles_stars}, and comes with the program "
                "Bagpipes of {bagpipes}."
            )
        if metallicities := self.settings.metallicities:
            span = dict.fromkeys(f"{end(metallicities):.2g}" for end in (min, max))
            yield f"We used that library's metallicities of about {' to '.join(span)} times the Sun's."
        if (self.attrs.get("library_borrowed") or "").startswith("the stars"):
            yield "Stars younger than its youngest population were taken from the library of {bc03}."
        if ages := self.settings.age_range:
            yield "The stars' ages were limited to between {:g} and {:g} Gyr.".format(*np.divide(ages, 1e9))
        if self.settings.sigma is not None:
            yield f"The velocity dispersion was fixed at {self.settings.sigma:g} km/s."
        if self._has("mass_stellar"):
            yield f"Stellar masses count {self.attrs['stellar_mass_counts']}."
        if self.settings.cap_age:
            yield "No star was allowed to be older than the universe."

    def dust_and_gas(self) -> Iterator[str]:
        settings = self.settings
        laws = dict.fromkeys(f"{{{settings.dust_law(one)}}}" for one in settings.fitters)
        fixed = "" if settings.av is None else f", with A_V fixed at {settings.av:g}"
        yield f"Dust followed the law of {_listed(laws, 'or')}{fixed}."
        changes = {"dust_slope": "tilted", "dust_bump": "given a bump at 2175 Å"}
        if self.sampling and (made := [words for name, words in changes.items() if self._allows(name)]):
            yield f"In the posterior, that law was {_listed(made)}, as in {{noll}}."
        if settings.nebular and self._allows("ionising_share"):
            yield (
                "The gas's hydrogen lines and continuum, from the grids of {bagpipes}, were tied to "
                "the ionising light of the stars younger than 10 Myr, which lay behind further dust."
            )
        if self._has("log_l_dust", -np.inf):
            yield "The light that dust absorbed was emitted again as in the models of {dust_emission}."
        if (settings.igm and self.has_spectra) or self.uses & {"joint", "alone"}:
            yield "The intergalactic medium followed {igm}."
        if self._has("agn_fraction"):
            where = "to each spectrum" if settings.agn == "on" else "where the spectrum showed broad lines"
            yield f"An active nucleus was added {where}."

    def spectra(self) -> Iterator[str]:
        if not self.has_spectra:
            return
        settings = self.settings
        if snr := (self.attrs.get("binning") or {}).get("bin_snr"):
            yield f"Spaxels were joined into bins with an S/N of about {snr:g}, in the manner of {{binning}}."
        if span := settings.wavelength_range:
            yield "Only pixels between {:g} and {:g} Å at rest were used.".format(*span)
        if self._has("n_masked"):
            yield f"{_MASKS.get(windows_of(settings), 'Some ranges of wavelength')} were masked."
        if settings.clip:
            yield (
                f"Pixels over {settings.clip:g}σ from a first fit were left out, where σ is a pixel's error, "
                "scaled up if the residuals scattered more."
            )
        if settings.polynomial:
            yield f"A polynomial of degree {settings.polynomial} absorbed errors of the flux calibration."

    def magnitudes(self) -> Iterator[str]:
        if "total" in self.uses:
            yield (
                "Magnitudes that were not fitted with the spectrum scaled its mass up to the whole galaxy's, "
                "with the relation between colour and mass-to-light ratio of {taylor} or {bell}."
            )
            if self.sampling and self.settings.photometry == "auto":
                yield "Where there were three or more, that mass came from a posterior of their own instead."
        filters = filters_of(self.attrs)
        offsets = [
            f"{offset:+g} mag in {_literal(band)}"
            for band, offset in self.reading.get("band_offsets") or ()
            if band in filters.bands
        ]
        if offsets:
            yield f"The magnitudes were given offsets of {_listed(offsets)}."
        for source, bands in filters.by_source().items():
            kinds = dict.fromkeys(
                f"{{{key}}}" for key in references() for one in bands.values() if one.startswith(key)
            )
            cited = f"; see {_listed(kinds)}" if kinds else ""
            yield f"The filter curves of {_literal(_listed(bands))} came from {source}{cited}."

    def line_of_sight(self) -> Iterator[str]:
        reading = self.reading
        if self._has("ebv"):
            of_map = ", and the map of {dust_map} as rescaled by {dust_map_scale}" * bool(
                reading.get("dust_map")
            )
            where = "" if bool((self.fits["ebv"].fillna(1) > 0).all()) else "Where its reddening was known, "
            subject = f"{where}the" if where else "The"
            yield f"{subject} Milky Way's dust was removed with the curve of {{milky_way}}{of_map}."
        if "magnification" in self.fits and bool((abs(self.fits["magnification"] - 1) > 0).any()):
            yield "Masses, rates and luminosities were corrected for the given magnifications."
        if cosmology := reading.get("cosmology"):
            flat = "flat, with H0 = {} km/s/Mpc and Ωm = {}"
            named = flat.format(*cosmology.split(",")) if "," in cosmology else f"astropy's {cosmology}"
            yield f"The cosmology was {'that of {Planck18}' if cosmology.lower() == 'planck18' else named}."

    def redshifts(self) -> Iterator[str]:
        if "redshift_evidence" not in self.fits:
            return
        if "binning" in self.attrs:  # which every cube has, binned or not
            if bool(self.fits["redshift_evidence"].notnull().any()):
                yield "The cube's one redshift was found or checked on the summed spectrum of its middle."
            return
        has_pixels = (self.fits["n_pixels"] > 0).any("method") if "method" in self.fits.dims else True
        is_overridden = self.reading["redshift"] == "find"
        is_free = self.fits["redshift_given"].isnull() | is_overridden
        is_found = is_free & self.fits["redshift_low68"].notnull()
        if bool((is_found & has_pixels).any()):
            which = "The redshift of each spectrum" + " that had none" * (not is_overridden)
            yield f"{which} was found with templates of galaxies, and with redrock's of quasars and stars."
        if bool((~is_free & has_pixels & self.fits["redshift_evidence"].notnull()).any()):
            refined = ", and refined if a little off" * (self.settings.velocity is None)
            yield f"The given redshifts of spectra were checked against templates{refined}."
        if self._has("p_z"):
            yield "Where magnitudes had no exact redshift, it was sampled with the other parameters."
            if self._allows("galaxy_counts") and bool((is_free & (self.fits["p_z"] > 0)).any()):
                yield "Where none was given, its prior held the mass function of {mass_function}."
        if (span := self.reading.get("redshift_range")) and bool(is_found.any()):
            yield "Unknown redshifts were limited to between {:g} and {:g}.".format(*span)

    def errors(self) -> Iterator[str]:
        if noise := self.attrs.get("errors"):
            yield f"Monte Carlo errors came from {noise['montecarlo_draws']} further fits with added noise."
        if (sampling := self.sampling) is None:
            if "mass_formed_corrected" in self.fits or "a_v_corrected" in self.fits:
                yield "Biases and intervals were calibrated on fits to simulated galaxies."
            return
        yield (
            "The rate of star formation was a power of cosmic time, multiplied by a free factor in each "
            "bin of age, with a continuity prior like that of {continuity}. "
            f"We kept {sampling.draws} draws of each posterior from Hamiltonian Monte Carlo, the method of "
            "{hmc}, and quote their medians and percentiles."
        )
        changed = list(_changed_priors(sampling))
        but = f", except for {_listed(changed)}" if changed else ""
        yield f"Within the limits above, the priors were popfit's defaults{but}."
        if self.has_spectra and self._allows("model_error"):
            yield "The likelihood of a spectrum allowed for a correlated error of the model."
        if pooled := self.attrs.get("pooled_libraries"):
            others = _listed(map(_library, pooled.split("; ")))
            yield f"The draws were pooled in equal shares with those of {others}."
        verb = "include" if pooled or sampling.systematics == "real" else "leave out"
        yield f"The intervals {verb} the differences between stellar libraries."

    def lines(self) -> Iterator[str]:
        if self._has("sfr"):
            yield "Star formation rates from hydrogen lines follow {sfr}, with the dust law of {ccm}."
        if used := [words for source, words in _OXYGEN.items() if source in self._words("log_oh_source")]:
            yield f"Oxygen abundances are from {_listed(used, 'or')}."
        if self._words("bpt_class") - {""}:
            yield "The gas was classified with the boundaries of {kauffmann}, {kewley} and {retired}."
        # A source begins with the name of its line, which is the key of its paper.
        if broad := sorted({source.partition(",")[0] for source in self._words("mass_bh_source")} - {""}):
            relations = _listed((f"{{{line}}}" for line in broad), "or")
            yield f"The masses of black holes came from a broad line, with the relation of {relations}."


class _Citations(dict[str, str]):
    def __missing__(self, key: str) -> str:
        return self.setdefault(key, references()[key].citation)


def methods_of(fits: xr.Dataset) -> Methods:
    run, cited = _Run(fits), _Citations()
    topics = [run.fitters]
    if run.settings.methods:  # the settings say nothing of a user's function
        topics += [run.stars, run.dust_and_gas, run.spectra, run.magnitudes, run.line_of_sight]
        topics += [run.redshifts, run.errors, run.lines]
    text = _IMPORTED if "imported" in fits.attrs else " ".join(one for topic in topics for one in topic())
    text = text.format_map(cited)
    return Methods(text, "\n\n".join(references()[key].bibtex for key in cited))
