"""Each family's likelihood, against statsmodels, differences and simulation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from outcomes import FAMILY_CASES, simulate, statsmodels_model

from bayes_posi import InputError
from bayes_posi.families.by_name import FAMILIES
from bayes_posi.solvers.maximum_likelihood import maximize

each_family = pytest.mark.parametrize(("family", "options"), FAMILY_CASES)


def columns_of(family, X):
    return np.column_stack([np.ones(len(X)), X]) if FAMILIES[family].has_intercept else X


@each_family
def test_the_maximum_and_its_information_are_those_of_statsmodels(family, options):
    X, y = simulate(family, 90, 4)
    offset = np.random.default_rng(1).normal(0, 0.5, 90)
    theirs = statsmodels_model(family, X, y, offset, **options).fit(tol=1e-13)
    columns = columns_of(family, X)
    likelihood = FAMILIES[family].of(y, None, offset, **options)
    ours = maximize(columns, likelihood, np.zeros(columns.shape[1]))
    assert_allclose(ours.coef, theirs.params, atol=1e-9)
    covariance = np.linalg.inv(ours.expansion.information(columns))
    assert_allclose(covariance, theirs.cov_params(), atol=1e-8)
    if family != "cox":
        assert likelihood.deviance(ours.eta) == pytest.approx(theirs.deviance)


@each_family
def test_derivatives_match_differences_with_weights_and_a_shift(family, options):
    X, y = simulate(family, 40, 3)
    weights, offset, shift, eta = np.random.default_rng(2).uniform(0.2, 2, (4, 40))
    plain = FAMILIES[family].of(y, weights, offset, **options)
    likelihood = plain.shifted(shift)
    here = likelihood.expand(eta)
    pairs = [(likelihood.expand(eta + 1e-5 * x), likelihood.expand(eta - 1e-5 * x)) for x in X.T]
    assert_allclose([(a.loss - b.loss) / 2e-5 for a, b in pairs], here.gradient @ X, rtol=1e-6)
    second = [(a.gradient - b.gradient) @ X / 2e-5 for a, b in pairs]
    assert_allclose(second, here.information(X), rtol=1e-6)
    assert_allclose(second, X.T @ here.hessian_times(X), rtol=1e-6)
    assert np.linalg.eigvalsh(X.T * here.curvature @ X - here.information(X)).min() > -1e-10
    assert_allclose(plain.scores(eta, X).sum(axis=0), (shift - here.gradient) @ X)


@pytest.mark.parametrize(("family", "options"), [FAMILY_CASES[k] for k in (0, 1, 3)])
def test_a_weight_counts_as_rows_and_a_score_is_a_rows_influence(family, options):
    X, y = simulate(family, 30, 3)
    weights, eta = np.random.default_rng(3).integers(1, 4, 30), X @ [0.3, -0.2, 0.1]
    rows = np.repeat(np.arange(30), weights)
    weighted = FAMILIES[family].of(y, 1.0 * weights, **options)
    repeated = FAMILIES[family].of(y[rows], **options)
    assert weighted.deviance(eta) == pytest.approx(repeated.deviance(eta[rows]))

    def score(change):
        return -FAMILIES[family].of(y, weights * (1 + change), **options).expand(eta).gradient @ X

    influence = [(score(row) - score(-row)) / 2e-6 for row in 1e-6 * np.eye(30)]
    assert_allclose(weighted.scores(eta, X), influence, atol=1e-6)


@each_family
def test_population_coefficients_are_the_limit_of_a_wrong_models_fit(family, options):
    """The model omits a strong feature, so they are far from the true coefficients."""
    rng = np.random.default_rng(4)
    X, copies = np.tile(rng.standard_normal((50, 3)), (20, 1)), 75
    truth, offset = np.array([0.8, -0.5, 1.2]), np.tile(rng.normal(0, 0.3, 50), 20)
    population = FAMILIES[family].population(X @ truth, np.ones(1000), offset, 0.3)
    columns = columns_of(family, X[:, :2])
    target = maximize(columns, population.loss, np.zeros(columns.shape[1])).coef
    y = np.concatenate([population.draw(z, rng) for z in rng.standard_normal((copies, 1000))])
    likelihood = FAMILIES[family].of(y, None, np.tile(offset, copies), **options)
    tiled = np.tile(columns, (copies, 1))
    fit = maximize(tiled, likelihood, target)
    errors = np.sqrt(np.diag(np.linalg.inv(fit.expansion.information(tiled))))
    assert likelihood.rate == pytest.approx(0.3, abs=0.01)
    assert np.abs((fit.coef - target) / errors).max() < 4
    assert np.abs((fit.coef - np.append(target[:-2], truth[:2])) / errors).max() > 8


@each_family
def test_noise_on_the_gradient_has_the_information_as_its_covariance(family, options):
    X, y = simulate(family, 1500, 3)
    likelihood, eta = FAMILIES[family].of(y, **options), 0.7 * X @ [1, -1, 0.5]
    rng = np.random.default_rng(5)
    draws = np.array([likelihood.gradient_noise(eta, rng) @ X for _ in range(1000)])
    ratios = np.linalg.eigvals(
        np.linalg.solve(likelihood.expand(eta).information(X), np.cov(draws.T))
    )
    assert np.abs(ratios - 1).max() < 0.25


@pytest.mark.parametrize(
    ("y", "event"),
    [
        ([0, 1, 1, np.nan], "y = 1, against 0"),
        (pd.Series([False, True, True, None], dtype="boolean"), "y = True, against False"),
        (pd.Series(["no", "Yes", " Yes", ""], name="ill"), "'ill' = 'Yes', against 'no'"),
        (pd.Series(pd.Categorical(["well", "ill", "ill", None], ["well", "ill"])), "y = 'ill'"),
        ([1, 2, 2, None], "y = 2, against 1"),
    ],
)
def test_a_binary_response_says_which_level_is_the_event(y, event):
    response = FAMILIES["logistic"].read(y)
    assert_allclose(response.values["y"], [0, 1, 1, np.nan])
    assert event in response.meaning


def test_every_form_of_a_survival_response_is_read_alike():
    time, event = np.array([3.0, 1, 2]), np.array([True, False, True])
    records = np.rec.fromarrays([event, time], names="status,days")
    frame = pd.DataFrame({"t": time, "e": event})
    for y in (records, frame, (time, event), (frame["t"], frame["e"]), np.c_[time, event]):
        assert_allclose(FAMILIES["cox"].read(y).values, np.c_[time, event])


@pytest.mark.parametrize(
    ("family", "y", "message"),
    [
        ("logistic", [1, 1, 1], r"one class only \(1\)"),
        ("logistic", ["a", "b", "c"], "two values, but y has 3"),
        ("logistic", ["yes", "n/a", "yes"], "looks like a missing value"),
        ("logistic", [0, 0.5, 1], "--trials"),
        ("logistic", [0, np.inf, 0], "finite"),
        ("logistic", [[1, 0], [2, 1], [3, 1]], 'family="cox"'),
        ("poisson", [1, -9, 2], "cannot be negative, but data row 2 holds -9"),
        ("poisson", [1, 2, 2.5], "whole numbers, but data row 3 holds 2.5.*exposure"),
        ("poisson", ["1", "many", "2"], "holds 'many'"),
        ("poisson", [0, 0, 0], "Every count is 0"),
        ("cox", [1, 2, 3], "two columns"),
        ("cox", [[1, 1], [-1, 1], [2, 0]], "negative, but data row 2 holds -1"),
        ("cox", [[1, 1], [3, 2], [2, 2]], "coded 1/2"),
        ("cox", [[1, 0], [3, 1], [2, 2]], "data row 3 holds 2. Say which"),
        ("cox", [[1, 5], [0, 7], [1, 2]], "Put the time first"),
        ("cox", [[1, 0], [3, 0], [2, 0]], "Every row is censored"),
        ("cox", {"t": [1, 2, 3], "e": ["dead", "alive", "dead"]}, "Say which value"),
    ],
)
def test_a_response_that_cannot_be_one_is_refused_with_its_cause(family, y, message):
    with pytest.raises(InputError, match=message):
        FAMILIES[family].of(FAMILIES[family].read(y).values).require_variation()


def test_overdispersion_is_seen_and_poisson_counts_pass():
    rng, eta = np.random.default_rng(6), np.linspace(-1, 1.5, 300)

    def alarms(spread):
        means = np.exp(eta) * rng.gamma(1 / spread, spread, (100, 300))
        return np.mean([bool(FAMILIES["poisson"].of(y).misfit(eta, 0)) for y in rng.poisson(means)])

    assert alarms(1e-9) <= 0.07
    assert alarms(0.5) >= 0.95
