"""Priors as users write them."""

import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import popfit
from helpers import assert_one_line
from popfit.models.distributions import FORMS, Prior
from popfit.models.priors import DECLARED_PRIORS
from popfit.readers.prior_files import as_tables, priors_from

SHARES = np.array([0.01, 0.3, 0.5, 0.9])


def test_the_printed_priors_are_the_defaults(cli):
    code, out, _ = cli("priors")
    assert code == 0 and tomllib.loads(out) == popfit.priors()
    assert priors_from(tomllib.loads(out)) == {name: one.default for name, one in DECLARED_PRIORS.items()}


@pytest.mark.parametrize(
    ("prior", "truth"),
    [
        (Prior("uniform", 1, 3), stats.uniform(1, 2)),
        (Prior("log-uniform", 0.1, 30), stats.loguniform(0.1, 30)),
        (Prior("normal", 9, 12, mean=1, sigma=0.5), stats.truncnorm(16, 22, 1, 0.5)),
        (Prior("normal", high=1, mean=2), stats.truncnorm(-np.inf, -1, 2)),
        (Prior("student", mean=1, sigma=2, dof=3), stats.t(3, 1, 2)),
        (Prior("exponential", 1, 4, mean=2), stats.truncexpon(1.5, 1, 2)),
    ],
)
def test_quantiles_are_scipys(prior, truth):
    np.testing.assert_allclose(prior.quantile(SHARES), truth.ppf(SHARES), rtol=1e-7)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ('[av]\ndistribution = "fixed"\nvalue = 1', "did you mean 'a_v'"),
        ("a_v = 1", "a_v must be a table"),
        ("[a_v]\nlow = 0", "a_v.distribution is missing"),
        ('[a_v]\ndistribution = "gaussian"', "a_v.distribution"),
        ('[a_v]\ndistribution = "uniform"\nlow = 0', "a_v.high is missing"),
        ('[a_v]\ndistribution = "uniform"\nlow = 2\nhigh = 1', "a_v.low must be below"),
        ('[a_v]\ndistribution = "uniform"\nlow = 0\nhigh = "4"', "a_v.high must be a finite number"),
        ('[a_v]\ndistribution = "uniform"\nlow = 0\nhigh = 400', "a_v.high must lie between"),
        ('[a_v]\ndistribution = "normal"\nmean = 1\nsigma = 0', "a_v.sigma must be above 0"),
        ('[a_v]\ndistribution = "normal"\nmean = 1\nstd = 1', "a_v.std is no key"),
        ('[a_v]\ndistribution = "normal"\nmean = 900\nsigma = 1', "a_v.mean lies so far"),
        ('[a_v]\ndistribution = "log-uniform"\nlow = 0\nhigh = 1', "a_v.low must be above 0"),
    ],
)
def test_a_mistake_names_its_key_before_anything_is_written(text, named, tmp_path, cli):
    (file := tmp_path / "priors.toml").write_text(text)
    result = cli("survey", "spectrum.fits", tmp_path / "out", "--priors", file)
    assert_one_line(result, 2, named)
    assert "priors.toml" in result[2] and not (tmp_path / "out").exists()


@given(
    st.sampled_from(sorted(DECLARED_PRIORS)),
    st.sampled_from(sorted(FORMS)),
    st.lists(st.floats(-3, 3) | st.floats(), min_size=5, max_size=5),
    st.sets(st.sampled_from(["low", "high"])),
)
def test_any_table_is_refused_or_can_be_drawn_from_and_stored(name, distribution, numbers, cuts):
    keys = dict.fromkeys((*FORMS[distribution], *sorted(cuts)))
    try:
        priors = priors_from({name: {"distribution": distribution} | dict(zip(keys, numbers, strict=False))})
    except popfit.UsageError as error:
        assert name in str(error)
    else:
        assert np.isfinite(priors[name].within(*DECLARED_PRIORS[name].limits).summary).all()
        assert priors_from(as_tables(priors)) == priors
