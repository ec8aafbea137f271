"""Masses under one initial mass function, from those under another."""

from popfit.errors import UsageError

# The mass that gives the same light, over Salpeter's: the factors for rates of Madau & Dickinson (2014).
_MASSES = {"Salpeter": 1.0, "Kroupa": 0.67, "Chabrier": 0.63}


def mass_ratio(wanted: str, own: str) -> float:
    """Give the factor that takes a mass formed from a library's ``own`` IMF to the ``wanted`` one."""
    if wanted == own:
        return 1.0
    masses = [
        next((mass for name, mass in _MASSES.items() if imf.startswith(name)), None) for imf in (wanted, own)
    ]
    if not (masses[0] and masses[1]):
        raise UsageError(
            f"libraries cannot be pooled if one's IMF is {wanted} and another's is {own}; "
            "use libraries with the same IMF, or with those of Salpeter, Kroupa or Chabrier"
        )
    return masses[0] / masses[1]
