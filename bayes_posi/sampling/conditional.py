"""Draws of the estimate given the selection: the step that the sampling methods share."""

from typing import NamedTuple

import jax
import numpy as np

from bayes_posi._support.arrays import Bools, Floats
from bayes_posi._support.threads import one_blas_thread
from bayes_posi.core.selection import Selection, problem_of
from bayes_posi.sampling.draws import STARTS, Draws
from bayes_posi.sampling.plan import Plan
from bayes_posi.sampling.plug_ins import PlugInMeans
from bayes_posi.sampling.runner import Request, run_chains

_NOTABLE_SHARE = 0.02
_SHORTFALL = 4


class Run(NamedTuple):
    draws: Draws
    unsettled: Bools
    stuck: Bools  # the features whose other sign matters, and was seldom reached
    weight_error: float | None
    theta: Floats  # or the responses, from the sampler for any event
    kernel: str


def sample_estimates(
    selection: Selection,
    means: PlugInMeans,
    plan: Plan,
    rng: np.random.Generator,
    keep_theta: bool = False,
) -> Run:
    with jax.enable_x64(True), one_blas_thread():
        problem, chains = problem_of(selection), len(STARTS) * len(means.inside) * plan.repeats
        request = Request(plan.given, means, chains, keep_theta, rng)
        if plan.sampler == "auto":
            sampler = problem.conditioning.sampler(problem, request)
        else:
            from bayes_posi.sampling.augmented_sampler import ExactSampler  # it loads NumPyro

            sampler = ExactSampler(selection, plan.given, means, plan.sampler, keep_theta)
        plug_ins = problem.target.inverse @ means.inside.T
        draws, unsettled, theta = run_chains(
            sampler, plug_ins, plan.repeats, plan.draws, plan.warmup, rng, plan.progress
        )
        stuck = np.zeros_like(unsettled)
        if plan.sampler != "auto" and plan.given == "active_set":
            # Chains that all stay in one pattern agree with each other. The default sampler
            # crosses without the polytope in its way, so it can say what they have missed.
            default = problem.conditioning.sampler(problem, request._replace(keep_responses=False))
            expected = default.flip_shares(rng)
            found = draws.flipped.mean(axis=(1, 2, 3))
            stuck = (expected > _NOTABLE_SHARE) & (_SHORTFALL * found < expected)
    return Run(draws, unsettled, stuck, sampler.weight_error, theta, sampler.name)
