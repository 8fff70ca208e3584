"""What a run of the sampler leaves to say: problems that warn, and plain notes."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_posi._support.checks import listing
from bayes_posi.sampling.conditional import Run
from bayes_posi.sampling.plan import Plan

_NOISY_TYPICAL_END = 0.03  # as shares of the interval's length
_NOISY_SINGLE_END = 0.05
_FEWEST_TAIL_DRAWS = 10
_FEWEST_PLUG_INS = 100
_LARGE_WEIGHT_ERROR = 0.5
_FEWEST_WORST_TAIL_DRAWS = 5
_MOST_DIVERGENCES = 0.01


class Verdict(NamedTuple):
    problems: list[str]
    notes: list[str]


def chain_problems(run: Run, plan: Plan, names: Sequence[str]) -> list[str]:
    problems = []
    mends = []
    if plan.sampler != "auto":
        mends.append('use sampler="auto"')
    if plan.given != "signs":
        mends.append('condition on the signs too with given="signs"')
    if run.stuck.any():
        problems.append(
            "The sampler has not converged: it is stuck in too few sign patterns. The other sign "
            f"of {listing(compress(names, run.stuck))} matters, and the chains seldom or never "
            f"reached it. {', or '.join(mends).replace('use', 'Use', 1)}."
        )
    if run.unsettled.any():
        mends.insert(0, f"Run longer with warmup={4 * max(run.draws.warmup, 25)}")
        problems.append(
            f"The sampler has not converged: after {run.draws.warmup} warm-up sweeps, chains from "
            f"different starts still disagree on {listing(compress(names, run.unsettled))}. "
            f"{', or '.join(mends)}."
        )
    share = run.draws.divergences.mean() / run.draws.thinning
    mend = 'Raise warmup, or use sampler="mh".'
    if plan.sampler != "nuts":
        mend = "Rounding led them astray; leave out near duplicates, or select fewer."
    return [*problems, *divergence_problems(share, mend)]


def divergence_problems(share: float, mend: str) -> tuple[str, ...]:
    if share <= _MOST_DIVERGENCES:
        return ()
    return (
        f"The sampler has not converged: {100 * share:.2g}% of its trajectories diverged. {mend}",
    )


def judge(run: Run, plan: Plan, table: pd.DataFrame, tail: float, worst_case: bool) -> Verdict:
    """The problems and notes of a run, in which the share `tail` lies beyond each end."""
    problems, notes = found = Verdict(chain_problems(run, plan, list(table.index)), [])
    if worst_case:
        # The ends move with the means that were drawn, however many: that is the method.
        if (shortfall := _FEWEST_WORST_TAIL_DRAWS / (tail * plan.repeats * plan.draws)) > 1:
            problems.append(
                "The end points have not converged: each plug-in mean has too few draws for this "
                f"alpha. Raise draws to {int(np.ceil(4 * shortfall)) * plan.repeats * plan.draws}."
            )
    else:
        _judge_noise(run, plan, table, tail, found)

    if run.weight_error is not None:
        notes.append(
            "The weights of the sign patterns are approximate (expectation propagation); "
            'sampler="mh" is exact but slow.'
        )
        if run.weight_error > _LARGE_WEIGHT_ERROR:
            problems.append(
                "The weights of the sign patterns have not converged (log weights off by about "
                f'{run.weight_error:.2g}). Use given="signs", or select fewer.'
            )
    return found


def _judge_noise(run: Run, plan: Plan, table: pd.DataFrame, tail: float, found: Verdict) -> None:
    problems, notes = found
    units = len(run.draws.accept_prob)
    length = table["upper"].to_numpy() - table["lower"].to_numpy()
    errors = np.array([table["mcse_lower"].to_numpy(), table["mcse_upper"].to_numpy()])
    noise = np.divide(errors, length, out=np.ones_like(errors), where=length > 0)
    shortfall = max(
        (np.median(noise) / _NOISY_TYPICAL_END) ** 2,
        _FEWEST_TAIL_DRAWS / (tail * run.draws.accept_prob.size),
        _FEWEST_PLUG_INS / units,
    )
    if shortfall > 1:
        problems.append(
            f"The end points have not converged: plugins={units} and draws={plan.draws} "
            "are too few for this alpha, and another seed would move them. "
            f"Raise plugins to {int(np.ceil(4 * shortfall)) * units} or more."
        )
    elif noise.max() > _NOISY_SINGLE_END:
        notes.append(
            f"An end point for {listing(table.index[noise.max(axis=0) > _NOISY_SINGLE_END])} falls "
            "where draws are scarce, as between two sign patterns, so its Monte Carlo error is "
            "large. More plugins would lower it."
        )
