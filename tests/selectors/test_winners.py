import json
import tracemalloc

import numpy as np
import pytest
from numpyro.distributions import Delta
from oracles import FALSE_ALARM, last_draws, same_law
from problems import shared
from scipy import optimize, stats

import bayes_posi as bp

ERRORS = np.array([1.0, 2.0, 0.5, 1.5, 1.0])
COV = 0.6 ** np.abs(np.subtract.outer(range(5), range(5))) * np.outer(ERRORS, ERRORS)
VALUES = np.array([0.4, 3.6, 1.9, -3.0, 1.1])
SPREADS = {"independent": {"se": ERRORS}, "correlated": {"cov": COV}}
RULES = {"top": {"top": 2}, "threshold": {"threshold": 1.5}}
COLUMNS = ["lower", "median_unbiased", "upper"]


def _table(result):
    return result.summary()[COLUMNS].to_numpy()


@pytest.mark.parametrize("case", ["doc_example", "clear_winner"])
def test_the_reference_answers(case):
    reference = json.loads(shared("reference/winners.json").read_text())[case]
    best = bp.winners(reference["estimates"], se=1)
    np.testing.assert_allclose(_table(bp.polyhedral(best))[0], reference["own_conditional"], 1e-6)
    np.testing.assert_allclose(_table(bp.hybrid(best))[0], reference["own_hybrid"], 1e-6)


@pytest.mark.parametrize("spread", SPREADS)
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("holdback", [0, 0.2])
def test_it_agrees_with_a_search_of_the_same_rule(spread, rule, holdback):
    bars = 1.5 * ERRORS / np.sqrt(1 - holdback)
    function = {"top": lambda x: np.argsort(x)[-2:], "threshold": lambda x: np.abs(x) > bars}[rule]
    options = {**SPREADS[spread], "holdback": holdback, "seed": 3}
    own = bp.winners(VALUES, **RULES[rule], **options)
    searched = bp.from_estimates(VALUES, function, **options)
    assert own.selected == searched.selected
    signs = (lambda s: bp.polyhedral(s, given="signs"), bp.hybrid)
    for method in (bp.carved,) if holdback else (bp.polyhedral, *signs):
        np.testing.assert_allclose(_table(method(own)), _table(method(searched)), atol=1e-5)
    assert (bp.carved if holdback else bp.polyhedral)(own).guarantee == "exact"


@pytest.mark.parametrize("spread", SPREADS)
@pytest.mark.parametrize("method", [bp.carved, bp.split])
def test_pivots_are_uniform_after_a_holdback(spread, method):
    rng, options = np.random.default_rng(2), SPREADS[spread]
    draws = rng.multivariate_normal(np.zeros(5), options.get("cov", np.diag(ERRORS**2)), 120)
    found = [bp.winners(x, **options, holdback=0.2, seed=k) for k, x in enumerate(draws)]
    p_values = [method(s).summary()["p_value"].item() for s in found]
    assert stats.kstest(p_values, "uniform").pvalue > FALSE_ALARM
    raw = [s.estimate.item() / ERRORS[s.active_set.item()] for s in found]
    assert stats.kstest(raw, "norm").pvalue < FALSE_ALARM


@pytest.mark.parametrize("spread", SPREADS)
@pytest.mark.parametrize("rule", RULES)
def test_draws_are_those_of_rejection_sampling(spread, rule):
    selection = bp.winners(VALUES, **SPREADS[spread], **RULES[rule])
    cov, chosen = SPREADS[spread].get("cov", np.diag(ERRORS**2)), selection.active_set
    mean, inner = 0.6 * VALUES[chosen], cov[np.ix_(chosen, chosen)]
    drawn = last_draws(bp.randomized(selection, given="signs", mean_set=Delta(mean, event_dim=1)))
    free = np.random.default_rng(0).multivariate_normal(mean, inner, 100_000)
    whole = VALUES + (free - VALUES[chosen]) @ np.linalg.solve(inner, cov[chosen])
    kept = free[selection.event("signs").contains_each(whole)]
    assert same_law(drawn, kept)
    assert not same_law(drawn, free)


def test_calibrated_moves_with_the_arms_when_a_number_is_added_to_them_all():
    first, second = (bp.calibrated(bp.winners(VALUES + c, cov=COV, top=2)) for c in (-2.5, 500))
    ends = [result.summary()[["lower", "upper"]] for result in (first, second)]
    np.testing.assert_allclose(ends[0] + 502.5, ends[1], atol=0.25)


def test_the_selective_mle_of_a_winner_maximizes_its_conditional_likelihood():
    def loss(mean):
        return stats.norm.logsf(1.9, mean, 2) - stats.norm.logpdf(3.6, mean, 2)

    found = bp.selective_mle(bp.winners(VALUES, se=ERRORS))["estimate"].item()
    assert found == pytest.approx(optimize.minimize_scalar(loss).x, abs=1e-3)


def test_the_selective_mle_of_a_hit_can_leave_its_sign_free():
    def loss(mean):
        return np.log(stats.norm.sf([1.96 - mean, 1.96 + mean]).sum()) + (2.3 - mean) ** 2 / 2

    found = bp.selective_mle(bp.winners([2.3, 0], se=1, threshold=1.96), given="active_set")
    assert found["estimate"].item() == pytest.approx(optimize.minimize_scalar(loss).x, abs=0.15)


@pytest.mark.parametrize("rule", [{"top": 40}, {"threshold": 3.7}])
def test_independent_estimates_form_no_square_matrix(rule):
    z = np.random.default_rng(0).normal(size=200_000)
    bp.polyhedral(bp.winners(z[:9], se=1))
    tracemalloc.start()
    result = bp.polyhedral(selection := bp.winners(z, se=1, **rule))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(result.summary()) > 30
    assert peak < 8 * len(z) * len(selection.selected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"top": 6}, "more than the 5"),
        ({"top": 0}, "at least 1"),
        ({"top": 1, "threshold": 2}, "not both"),
        ({"threshold": -1}, "positive"),
        ({"threshold": 5e-8}, "use threshold=5.4513"),
        ({"estimates": [1, 3, 3, 0, 0]}, "'1', '2' are tied"),
        ({"estimates": np.arange(6000), "top": 5001}, "can hold 5,000"),
    ],
)
def test_bad_input_is_refused_with_its_cause(options, message):
    with pytest.raises(bp.InputError, match=message):
        bp.winners(**{"estimates": VALUES, "se": 1} | options)


def test_a_scan_without_hits_says_how_near_it_came():
    result = bp.hybrid(bp.winners(VALUES, se=ERRORS, threshold=5))
    assert result.summary().empty
    assert "largest |z| is 3.8" in result.notes[0]
