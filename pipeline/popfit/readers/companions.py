"""The file of redshifts that belongs beside a DESI coadd."""

from pathlib import Path

REDSHIFT_PREFIXES = ("redrock-", "zbest-")


def redshift_names(name: str) -> list[str]:
    """Return the names that a coadd's file of redshifts may have."""
    is_coadd = name.startswith(("coadd-", "spectra-"))
    return [prefix + name.partition("-")[2] for prefix in REDSHIFT_PREFIXES if is_coadd]


def redshift_file(path: Path) -> Path | None:
    candidates = map(path.with_name, redshift_names(path.name))
    return next((candidate for candidate in candidates if candidate.is_file()), None)
