"""How the spaxels of a cube are gathered into bins."""

from dataclasses import dataclass

from popfit.errors import UsageError
from popfit.support.options import Location
from popfit.support.options.checks import INPUT_PATH, number
from popfit.support.options.declare import HelpSection

CUBES = HelpSection("Cubes")


@dataclass(frozen=True)
class Binning:
    bin_snr: float | None = CUBES.option(
        None,
        "Join spaxels into compact bins that reach this S/N per pixel.",
        number(0.1, 1e4),
        exclusive="bins",
    )
    bin_map: Location | None = CUBES.option(
        None, "A FITS image of your own bin numbers; negative is left out.", INPUT_PATH, exclusive="bins"
    )
    spaxel_mask: Location | None = CUBES.option(
        None, "A FITS image; spaxels where it is not 0 are left out.", INPUT_PATH
    )
    sky_snr: float = CUBES.option(0.5, "With --bin-snr, leave out spaxels below this S/N.", number(0, 1e4))
    correlated_noise: float = CUBES.option(
        0.0,
        "The number A for which the noise of n spaxels is 1 + A log n times that of independent ones.",
        number(0, 10),
    )

    @property
    def is_on(self) -> bool:
        return any(value is not None for value in (self.bin_snr, self.bin_map, self.spaxel_mask))

    def check(self) -> None:
        if self.bin_snr is None and self.sky_snr != Binning.sky_snr:
            raise UsageError("--sky-snr needs --bin-snr")
        if self.bin_snr is None and self.bin_map is None and self.correlated_noise:
            raise UsageError("--correlated-noise needs --bin-snr or --bin-map")
