import numpy as np
import pytest
from oracles import FALSE_ALARM
from problems import simulate
from scipy import stats

import bayes_posi as bp


def test_the_ends_are_quantiles_of_the_normal_cut_twice():
    result = bp.hybrid(bp.winners([0.2, 0.0, 0.48, 0.5, -1.0], se=2), alpha=0.1, beta=0.02)
    row, c = result.summary().iloc[0], stats.norm.isf((1 - 0.98**0.2) / 2)
    assert result.settings["simultaneous_constant"] == pytest.approx(c)
    means = row[["lower", "median_unbiased", "upper"]].to_numpy(float)
    tails = stats.truncnorm.sf(0.5, np.maximum((0.48 - means) / 2, -c), c, means, 2)
    level = 0.08 / 0.98
    np.testing.assert_allclose(tails, [level / 2, 0.5, 1 - level / 2], atol=1e-9)
    assert "on average over selections" in str(result)
    assert "exact, on average over selections" in str(bp.compare(result, result))


@pytest.mark.parametrize("rho", [0, pytest.param(0.7, marks=pytest.mark.slow)])
def test_close_races_are_covered_by_intervals_within_the_simultaneous_ones(rho):
    cov, count = rho ** np.abs(np.subtract.outer(range(8), range(8))), 150
    misses = np.zeros(2, dtype=int)
    for x in np.random.default_rng(0).multivariate_normal(np.zeros(8), cov, count):
        best = bp.winners(x, cov=cov)
        own, plain = (f(best, alpha=0.3).summary().iloc[0] for f in (bp.hybrid, bp.naive))
        outer = bp.simultaneous(best, alpha=0.03).summary().iloc[0]
        assert outer["lower"] <= own["lower"] < own["upper"] <= outer["upper"]
        assert (own["p_value"] < 0.3) == (own["lower"] * own["upper"] > 0)
        misses += [row["p_value"] < 0.3 for row in (own, plain)]
    assert stats.binomtest(misses[0], count, 0.3).pvalue > FALSE_ALARM
    assert stats.binomtest(misses[1], count, 0.3).pvalue < FALSE_ALARM


def test_the_constant_is_that_of_every_statistic_that_might_be_reported():
    cov, x = 0.8 + 0.2 * np.eye(6), np.arange(6.0)
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(6), cov, 400_000)
    constant = bp.simultaneous(bp.winners(x, cov=cov)).settings["constant"]
    assert np.mean(np.abs(draws).max(axis=1) > constant) == pytest.approx(0.05, abs=0.002)
    difference = bp.from_estimates(x, np.argmax, cov=cov, contrasts=[-1, 0, 0, 0, 0, 1])
    constant = bp.hybrid(difference).settings["simultaneous_constant"]
    assert constant**2 == pytest.approx(stats.chi2.isf(0.005, 6))


@pytest.mark.parametrize("sigma", [1, None])
def test_after_a_lasso_it_lies_within_the_posi_interval(sigma):
    selection = bp.lasso(*simulate(60, 8, seed=2), lam=0.16, sigma=sigma)
    own, exact = bp.hybrid(selection).summary(), bp.polyhedral(selection).summary()
    outer = bp.simultaneous(selection, alpha=0.005).summary()
    assert ((outer["lower"] <= own["lower"]) & (own["upper"] <= outer["upper"])).all()
    assert ((exact["lower"] < outer["lower"]) | (outer["upper"] < exact["upper"])).any()
    assert ((own["p_value"] < 0.05) == (own["lower"] * own["upper"] > 0)).all()


def test_what_it_cannot_follow_is_refused():
    X, y = simulate(60, 40)
    with pytest.raises(bp.InputError, match=r"out of reach.*polyhedral"):
        bp.hybrid(bp.lasso(X, y, lam=0.3, sigma=1))
    with pytest.raises(bp.InputError, match="only for a linear model"):
        bp.hybrid(bp.lasso(X[:, :5], y > 0, family="logistic", lam=0.05))
    with pytest.raises(bp.InputError, match="carved"):
        bp.hybrid(bp.winners([1, 2], se=1, holdback=0.2))
    with pytest.raises(bp.InputError, match="must be below"):
        bp.hybrid(bp.winners([1, 2], se=1), beta=0.05)


def test_an_interval_that_a_near_tie_shrinks_gets_a_note():
    assert "all but a tie" in bp.hybrid(bp.winners([1, 1.001], se=1)).notes[0]
    assert not bp.hybrid(bp.winners([1, 2], se=1)).notes
