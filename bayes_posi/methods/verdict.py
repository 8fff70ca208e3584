"""What a run of the sampler leaves to say: problems that warn, and plain notes."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_posi.checks import listing
from bayes_posi.sampling.conditional import Plan, Run

_NOISY_TYPICAL_END = 0.03  # as shares of the interval's length
_NOISY_SINGLE_END = 0.05
_FEWEST_TAIL_DRAWS = 10
_FEWEST_PLUG_INS = 100
_LARGE_WEIGHT_ERROR = 0.5


class Verdict(NamedTuple):
    problems: list[str]
    notes: list[str]


def judge(run: Run, plan: Plan, table: pd.DataFrame, tail: float) -> Verdict:
    """`tail` is the share of the draws that lies beyond each end of an interval."""
    problems, notes = [], []
    if run.unsettled.any():
        mends = [f"Run longer with warmup={4 * max(run.draws.warmup, 25)}"]
        if plan.sampler != "auto":
            mends.append('use sampler="auto"')
        if plan.given != "signs":
            mends.append('condition on the signs too with given="signs"')
        problems.append(
            f"The sampler has not converged: after {run.draws.warmup} warm-up sweeps, chains from "
            f"different starts still disagree on {listing(table.index[run.unsettled])}. "
            f"{', or '.join(mends)}."
        )

    length = (table["upper"] - table["lower"]).to_numpy()
    errors = table[["mcse_lower", "mcse_upper"]].to_numpy()
    noise = np.divide(errors.T, length, out=np.ones_like(errors.T), where=length > 0)
    shortfall = max(
        (np.median(noise) / _NOISY_TYPICAL_END) ** 2,
        _FEWEST_TAIL_DRAWS / (tail * run.draws.accept_prob.size),
        _FEWEST_PLUG_INS / plan.plugins,
    )
    if shortfall > 1:
        problems.append(
            f"The end points have not converged: {plan.plugins} plug-in means with {plan.draws} "
            "draws each are too few for this alpha, and another seed would move them. "
            f"Raise plugins to {int(np.ceil(4 * shortfall)) * plan.plugins} or more."
        )
    elif noise.max() > _NOISY_SINGLE_END:
        notes.append(
            f"An end point for {listing(table.index[noise.max(axis=0) > _NOISY_SINGLE_END])} falls "
            "where draws are scarce, as between two sign patterns, so its Monte Carlo error is "
            "large. More plugins would lower it."
        )

    if run.weight_error is not None:
        notes.append(
            "The weights of the sign patterns are approximate (expectation propagation); "
            'sampler="mh" is exact but slow.'
        )
        if run.weight_error > _LARGE_WEIGHT_ERROR:
            problems.append(
                "The weights of the sign patterns have not converged (log weights off by about "
                f'{run.weight_error:.2g}). Use given="signs", which needs no weights, or raise lam.'
            )
    return Verdict(problems, notes)
