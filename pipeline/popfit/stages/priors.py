"""popfit.priors."""

from popfit.errors import PopfitError
from popfit.models.priors import DECLARED_PRIORS
from popfit.readers.prior_files import Tables, as_tables
from popfit.readers.stored_sampling import SamplingRef
from popfit.stages.options.utilities import PriorsOptions
from popfit.stores.from_dataset import dataset_of, name_of


def run_priors(options: PriorsOptions) -> Tables:
    priors = {name: declared.default for name, declared in DECLARED_PRIORS.items()}
    if options.run is not None:
        if (sampling := SamplingRef.of(dataset_of(options.run).attrs)) is None:
            raise PopfitError(f"{name_of(options.run)}: has no posterior, and so no priors")
        priors |= dict(sampling.priors)
    return {
        name: {key: value for key, value in table.items() if value is not None}
        for name, table in as_tables(priors).items()
    }
