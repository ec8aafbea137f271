"""The models that a fit may assume, apart from the parts that its options switch on."""

from typing import NamedTuple


class NamedModel(NamedTuple):
    name: str
    # Amounts and motion have priors, and the motion is assumed where a spectrum is too blurred to show it.
    is_regularised: bool
    is_calibrated_on_atlas: bool  # the paper's; otherwise on galaxies of every kind and redshift


PAPER = NamedModel("paper", is_regularised=False, is_calibrated_on_atlas=True)
DISTANT = NamedModel("distant", is_regularised=False, is_calibrated_on_atlas=False)
SURVEY = NamedModel("survey", is_regularised=True, is_calibrated_on_atlas=False)
MODELS = {model.name: model for model in (PAPER, DISTANT, SURVEY)}
