"""What can have a posterior."""

from popfit.models.settings import FitSettings

POSTERIOR_DRAWS = 200
MONTE_CARLO_DRAWS = 50
FEWEST_DRAWS = 20
MOST_DRAWS = 10_000
HISTORY_PRIOR = 3.0
METHOD = "tgaspex"


def why_no_posterior(settings: FitSettings) -> str | None:
    if settings.methods != (METHOD,):
        return f"it starts from the fit of --methods {METHOD} alone"
    if settings.scan != "refine":
        return "it needs --scan refine"
    if settings.history_prior is None or not settings.named_model.is_regularised:
        return "it needs --model survey and a --history-prior, whose bins of age it shares"
    return None
