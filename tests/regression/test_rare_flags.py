"""A holdback beside an unpenalized flag whose few events the noise can outweigh."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import bayes_posi as bp
from bayes_posi.core.selection import held_back_problem_of

RNG = np.random.default_rng(0)
RARE = np.arange(120) < 8
X = pd.DataFrame(RNG.standard_normal((120, 2)), columns=["a", "b"])
ONE_EVENT = np.arange(120) == 0
EVENTS = np.where(RARE, ONE_EVENT, RNG.random(120) < expit(2 * X["a"]))
RESPONSES = {
    "logistic": EVENTS,
    "poisson": np.where(RARE, ONE_EVENT, RNG.poisson(np.exp(X["a"] - 0.5))),
    "cox": np.c_[RNG.exponential(np.exp(-X["a"])), EVENTS],
}
FLAGS = {
    "flag": 1.0 * RARE,
    "baseline": np.where(RARE, "a rare level", RNG.choice(["north", "south"], 120)),
}


def select(family, flag="flag", selector=bp.lasso, **options):
    options = {"lam": 0.05, "family": family, "penalty_weights": {"kept": 0}} | options
    return selector(X.assign(kept=FLAGS[flag]), RESPONSES[family], **options)


@pytest.mark.parametrize(
    ("flag", "selector", "errors"),
    [("flag", bp.lasso, "robust"), ("baseline", bp.group_lasso, "constant")],
)
@pytest.mark.parametrize("family", RESPONSES)
def test_it_fits_with_any_seed(family, flag, selector, errors):
    """At this holdback the noise outweighs the one event on about a third of the seeds."""
    refit = select(family, flag, penalty_weights={"kept": 0, "a": 0, "b": 0}).estimate
    for seed in range(10):
        found = select(family, flag, selector, errors=errors, holdback=0.8, seed=seed, lam=1e-3)
        assert np.isfinite(bp.split(found).summary()).all(axis=None)
        if len(found.selected) == len(refit):
            assert found.estimate == pytest.approx(refit)


@pytest.mark.parametrize("family", RESPONSES)
def test_the_selector_sees_the_recorded_noise_on_its_coefficient(family):
    """With one strong feature the first fit, which sizes the noise, is the refit."""
    options = {"family": family, "lam": 0.01, "holdback": 0.2}
    kept, penalized = (
        bp.lasso(X[["a"]], RESPONSES[family], penalty_weights=[k], **options) for k in (0, 1)
    )
    problem, holdback = held_back_problem_of(kept)
    assert kept.coef - kept.estimate == pytest.approx(problem.target.of(holdback.noise))
    np.testing.assert_array_equal(kept.noisy_response, penalized.noisy_response)


@pytest.mark.parametrize("family", RESPONSES)
def test_the_fold_that_holds_out_the_event_does_not_spoil_cross_validation(family):
    for seed, holdback in enumerate([0, 0.2, 0.2, 0.2]):
        assert "a" in select(family, lam="cv1se", holdback=holdback, seed=seed).selected


def test_a_flag_with_no_event_is_still_refused():
    with pytest.raises(bp.InputError, match="separated"):
        bp.lasso(
            X.assign(kept=FLAGS["flag"]),
            EVENTS & ~RARE,
            family="logistic",
            lam=0.05,
            penalty_weights={"kept": 0},
            holdback=0.2,
        )
