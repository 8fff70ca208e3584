"""Hit-and-run on a selection's section, against rejection sampling."""

from functools import partial

import numpy as np
import pytest
from oracles import FALSE_ALARM, same_law
from problems import simulate
from scipy import stats

import bayes_posi as bp
from bayes_posi.core.selection import given_the_rest, problem_of
from bayes_posi.kernels.hit_and_run import sweep
from bayes_posi.sampling.plug_ins import one_mean
from bayes_posi.sampling.runner import Request

CHAINS, SIGMA = 3000, 2.0
SELECTORS = {
    "stepwise": partial(bp.stepwise, steps=3, sigma=SIGMA),
    "lar": partial(bp.lar, steps=3, sigma=SIGMA),
    "marginal_screening": partial(bp.marginal_screening, k=3, sigma=SIGMA),
}
X, Y = simulate(30, 12, seed=2)
Y = SIGMA * Y + 5


def started(name):
    """A sampler with its chains, at half the estimate, and its target by rejection sampling."""
    selection, rng = SELECTORS[name](X, Y), np.random.default_rng(0)
    section, mean = given_the_rest(selection), 0.5 * selection.estimate
    problem, request = problem_of(section), Request("signs", one_mean(section, mean), 0, False, rng)
    sampler = problem.conditioning.sampler(problem, request)
    block = sampler.start(np.zeros(CHAINS, dtype=int), np.arange(CHAINS) % 2 == 1, rng)

    columns = X[:, selection.active_set] - X[:, selection.active_set].mean(axis=0)
    tries = rng.multivariate_normal(mean, SIGMA**2 * np.linalg.inv(columns.T @ columns), 200_000)
    event, batches = selection.event("signs"), np.split(tries - selection.estimate, 20)
    kept = np.concatenate([event.contains_each(Y + moves @ columns.T) for moves in batches])
    return sampler, block, tries[kept], rng


@pytest.mark.parametrize("name", SELECTORS)
def test_the_draws_are_those_of_rejection_sampling(name):
    sampler, block, expected, rng = started(name)
    assert len(expected) > 200
    for chains, same in ((block, True), (block._replace(means=-3 * block.means), False)):
        drawn = sampler.read(sampler.advance(chains, sampler.warmup, True, rng)).estimates
        assert same_law(drawn.T, expected) == same


def test_a_poor_working_set_slows_the_chains_but_keeps_their_law():
    sampler, block, expected, rng = started("stepwise")
    block = sampler.advance(block, sampler.warmup, True, rng)
    block = sampler.advance(block._replace(working_set=block.working_set[:2]), 20, False, rng)
    assert 0.02 < block.accepted.mean() < 0.9
    assert same_law(sampler.read(block).estimates.T, expected)


@pytest.mark.parametrize(("low", "high"), [(-1, 2), (50, 1e6), (-60.01, -60), (3, 3 + 1e-7)])
def test_a_step_is_exact_in_thin_slabs_and_far_tails(low, high):
    slab = np.array([[-1.0], [1.0]]), np.array([-low, high])
    start, rng = np.full((CHAINS, 1), 1.0 * low), np.random.default_rng(0)
    drawn = sweep(start, 0 * start, slab, np.eye(1), rng)[:, 0]
    assert stats.kstest(drawn, stats.truncnorm(low, high).cdf).pvalue > FALSE_ALARM


def test_calibrated_uses_it_and_has_converged():
    result = bp.calibrated(SELECTORS["stepwise"](X, Y))
    assert result.settings["kernel"] == "hit-and-run"
    assert result.diagnose().passed
