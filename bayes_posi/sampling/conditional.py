"""Draws of the estimate given the selection: the step that the sampling methods share."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import jax
import numpy as np
from threadpoolctl import ThreadpoolController

from bayes_posi import checks
from bayes_posi.arrays import Bools, Floats
from bayes_posi.distributions.geometry import GIVEN
from bayes_posi.errors import InputError
from bayes_posi.sampling.draws import Draws
from bayes_posi.sampling.factorized import FactorizedSampler
from bayes_posi.sampling.metropolis import MetropolisSampler
from bayes_posi.sampling.runner import Sampler, run_chains
from bayes_posi.selection.selection import Selection

_SAMPLERS = ("auto", "mh")
_MOST_STORED_VALUES = 2**27
_PLUG_INS = 2048
_DRAWS = 8
_FEW_FEATURES = 6  # so few are cheap enough to sample more
_LARGE_FOR_MH = 5000  # entries of X; a sweep of Algorithm 3 costs about that many operations


@dataclass(frozen=True)
class Plan:
    """Checked sampling options, with the defaults filled in."""

    given: str
    sampler: str
    plugins: int
    draws: int
    warmup: int | None
    seed: int
    progress: bool


class Run(NamedTuple):
    draws: Draws
    unsettled: Bools
    weight_error: float | None


def make_plan(
    selection: Selection,
    alpha: float,
    *,
    given: str,
    sampler: str,
    plugins: int | None,
    draws: int | None,
    warmup: int | None,
    seed: int,
    progress: bool,
) -> Plan:
    sampler = checks.choice("sampler", sampler, _SAMPLERS)
    if plugins is None:
        plugins = _default_plug_ins(selection, alpha, sampler)
    plan = Plan(
        checks.choice("given", given, GIVEN),
        sampler,
        checks.count("plugins", plugins, 2),
        _DRAWS if draws is None else checks.count("draws", draws, 1),
        None if warmup is None else checks.count("warmup", warmup, 0),
        checks.count("seed", seed, 0),
        progress,
    )
    stored = plan.plugins * plan.draws * len(selection.active_set)
    if stored > _MOST_STORED_VALUES:
        raise InputError(
            f"plugins x draws x selected features is {stored:,}, and at most "
            f"{_MOST_STORED_VALUES:,} values can be kept. Lower draws or plugins."
        )
    return plan


def _default_plug_ins(selection: Selection, alpha: float, sampler: str) -> int:
    n, p = selection._event.design.X.shape
    # Far tails need more draws: this leaves 100 beyond each end, as alpha = 0.025 does.
    count = _PLUG_INS * int(np.clip(np.ceil(0.025 / alpha), 1, 32))
    if sampler != "auto" and min(n, p) * p > _LARGE_FOR_MH:
        return count // 4
    if len(selection.active_set) <= _FEW_FEATURES:
        return max(count, _PLUG_INS * (4 if sampler == "auto" else 2))
    return count


def sample_estimates(
    selection: Selection, means: Floats, plan: Plan, rng: np.random.Generator
) -> Run:
    """Run chains for each plug-in mean, a row of coordinates on the event's basis."""
    # The chains take every core, and on matrices this small BLAS threads only get in their way.
    with jax.enable_x64(True), _thread_pools().limit(limits=1, user_api="blas"):
        sampler: Sampler
        if plan.sampler == "auto":
            sampler = FactorizedSampler(selection, plan.given, means, rng)
        else:
            sampler = MetropolisSampler(selection, plan.given)
        plug_ins = selection._event.covariance_root @ means.T
        draws, unsettled = run_chains(
            sampler, means, plug_ins, plan.draws, plan.warmup, rng, plan.progress
        )
    return Run(draws, unsettled, sampler.weight_error)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
