"""A run's options, checked, with the defaults filled in."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayes_posi._support import checks
from bayes_posi._support.errors import InputError
from bayes_posi.core.event import GIVEN
from bayes_posi.core.selection import (
    Selection,
    problem_of,
    provenance_of,
    require_condition,
)

SAMPLERS = ("auto", "mh", "nuts", "algorithm3")

_MOST_STORED_VALUES = 2**27
_PLUG_INS = 2048
_DRAWS = 8
_FEW_FEATURES = 6  # so few are cheap enough to sample more
_LARGE_FOR_EXACT = 5000  # entries of X; a sweep of Algorithm 3 costs about that many operations


class Options(NamedTuple):
    """A run's options, as the user gave them."""

    alpha: float
    given: str
    sampler: str
    mean_set: Any
    plugins: int | None
    draws: int | None
    warmup: int | None
    seed: int
    progress: bool


@dataclass(frozen=True)
class Plan:
    """Each of `plugins` means gets `repeats` pairs of chains, and each pair `draws` draws."""

    alpha: float
    given: str
    sampler: str
    plugins: int
    draws: int
    warmup: int | None
    seed: int
    progress: bool
    repeats: int = 1

    def for_one_mean(self) -> "Plan":
        return replace(self, plugins=1, repeats=self.plugins)

    def in_short_chains(self) -> "Plan":
        """For few means with many draws each, which one long pair of chains would be slow at."""
        return replace(self, draws=_DRAWS, repeats=max(2, -(-self.draws // _DRAWS)))


def make_plan(selection: Selection, options: Options, needs_exact: bool = False) -> Plan:
    """Check the options and fill in the defaults. With `needs_exact`, "auto" stands for "mh"."""
    problem, alpha = problem_of(selection), checks.error_rate(options.alpha)
    sampler = checks.choice("sampler", options.sampler, SAMPLERS)
    given, conditioning = checks.choice("given", options.given, GIVEN), problem.conditioning
    require_condition(selection, given)
    if conditioning.exact_sampler == "auto" != sampler:
        raise InputError(
            f'sampler="{sampler}" moves the augmented estimator of a plain linear lasso. For this '
            'selection, use "auto": it picks a kernel to suit the event.'
        )
    if needs_exact and sampler == "auto":
        sampler = conditioning.exact_sampler
    plugins, draws, warmup = options.plugins, options.draws, options.warmup
    if plugins is None:
        plugins = _default_plug_ins(selection, alpha, sampler, needs_exact and sampler == "auto")
    plan = Plan(
        alpha,
        conditioning.sampled_given(given),
        sampler,
        checks.count("plugins", plugins, 2),
        _DRAWS if draws is None else checks.count("draws", draws, 1),
        None if warmup is None else checks.count("warmup", warmup, 0),
        checks.count("seed", options.seed, 0),
        options.progress,
    )
    refuse_too_many(plan, len(problem.target.names))
    return plan


def refuse_too_many(plan: Plan, values_per_draw: int) -> None:
    stored = plan.plugins * plan.draws * values_per_draw
    if stored > _MOST_STORED_VALUES:
        raise InputError(
            f"plugins x draws x {values_per_draw:,} values a draw is {stored:,}, and at most "
            f"{_MOST_STORED_VALUES:,} values can be kept. Lower draws or plugins."
        )


def _default_plug_ins(selection: Selection, alpha: float, sampler: str, whole_y: bool) -> int:
    problem, facts = problem_of(selection), provenance_of(selection).model.facts
    # Far tails need more draws: this leaves 100 beyond each end, as alpha = 0.025 does.
    count = _PLUG_INS * int(np.clip(np.ceil(0.025 / alpha), 1, 32))
    if (
        whole_y
        or not problem.conditioning.samples_in_orthants()
        or (sampler != "auto" and min(facts["n"], facts["p"]) * facts["p"] > _LARGE_FOR_EXACT)
    ):
        return count // 4
    if len(problem.target.names) <= _FEW_FEATURES:
        return max(count, _PLUG_INS * {"auto": 4, "nuts": 1}.get(sampler, 2))
    return count
