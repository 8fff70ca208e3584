"""From plug-in means to a `Result`: what the methods that sample the estimate share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_posi._support import checks
from bayes_posi.core.problem import Problem
from bayes_posi.core.selection import Selection, problem_of
from bayes_posi.distributions.mean_sets import MEAN_SETS
from bayes_posi.regions.deviations import INTERVAL_COLUMNS, interval_table
from bayes_posi.results.assemble import Method, assemble
from bayes_posi.results.result import Result
from bayes_posi.results.samples import PlugInSample
from bayes_posi.sampling.conditional import sample_estimates
from bayes_posi.sampling.plan import Options, Plan, make_plan
from bayes_posi.sampling.plug_ins import PlugInMeans, draw_means
from bayes_posi.sampling.verdict import judge

SIGNS_TOO = (
    "For this model the intervals condition on the signs too. What covers given the signs also "
    "covers given the active set."
)


@dataclass(frozen=True)
class Recipe:
    """What sets one method apart.

    Attributes:
        share: The part of alpha that is left for the draws.
        own_centres: Whether each draw is measured from its own plug-in mean.
        arrange: Spreads the draws over the plug-in means.
        means: A single plug-in mean, in place of draws from the mean set.
        adapt: From the selection, plan, means and generator, to the selection and means to sample.
        bands: How many kinds of means it makes, in rotation. A joint set must hold for each.
        finish: From the table, the problem and alpha, to the table that is reported.
    """

    method: Method
    share: float = 0.5
    own_centres: bool = False
    worst_case: bool = False
    arrange: Callable[[Plan], Plan] = lambda plan: plan
    means: PlugInMeans | None = None
    adapt: Callable[..., tuple[Selection, PlugInMeans]] = lambda chosen, _, means, __: (
        chosen,
        means,
    )
    bands: int = 1
    finish: Callable[[pd.DataFrame, Problem, float], pd.DataFrame] = lambda table, *_: table


def plug_in_result(selection: Selection, options: Options, recipe: Recipe) -> Result:
    plan = make_plan(selection, options)
    source = "custom"
    if isinstance(options.mean_set, str):
        source = checks.choice("mean_set", options.mean_set, MEAN_SETS)
    settings: dict[str, Any] = {"sampler": plan.sampler, "mean_set": source, "seed": plan.seed}
    facts: dict[str, Any] = {"alpha": plan.alpha, "given": plan.given}
    if not selection.selected:
        return assemble(
            recipe.method, selection, pd.DataFrame(columns=INTERVAL_COLUMNS), settings, **facts
        )

    rng, problem = np.random.default_rng(plan.seed), problem_of(selection)
    notes = [SIGNS_TOO] * (plan.given != options.given and not problem.conditioning.fixes_signs)
    means = recipe.means or draw_means(selection, options.mean_set, plan.alpha, plan.plugins, rng)
    sampled, means = recipe.adapt(selection, plan, means, rng)
    if plan.sampler == "auto" and not problem.conditioning.sampler_serves(
        problem, plan.given, means
    ):
        fewer = make_plan(selection, options, needs_exact=True)
        plan, means = fewer, means.first(fewer.plugins)
        notes.append(
            "These plug-in means leave the selected features' span, so each weighs the sign "
            'patterns differently, and the slower sampler "mh" was used. given="signs" is fast.'
        )
    plan = recipe.arrange(plan)
    run = sample_estimates(sampled, means, plan, rng)
    centre = None if recipe.own_centres else problem.target.inverse @ means.centre
    sample = PlugInSample(
        run.draws, recipe.share * plan.alpha, centre, recipe.worst_case, recipe.bands
    )
    estimate = selection.estimate
    deviations = sample.deviations(estimate)
    rows = interval_table(estimate, deviations, plan.alpha, problem.freedom().each)
    table = pd.DataFrame(rows, selection.selected, INTERVAL_COLUMNS)
    table = recipe.finish(table, problem, plan.alpha)
    verdict = judge(run, plan, table, sample.error_rate / 2, recipe.worst_case)
    draws = run.draws.accept_prob.size // plan.plugins
    settings |= {
        "sampler": plan.sampler,
        "kernel": run.kernel,
        "plugins": plan.plugins,
        "draws": draws,
        "warmup": run.draws.warmup,
        "thinning": run.draws.thinning,
        "p_value_floor": deviations.least_p_value(plan.alpha),
        "sign_weights": "exact" if run.weight_error is None else "expectation propagation",
    }
    return assemble(
        recipe.method,
        selection,
        table,
        settings,
        sample=sample,
        work=f'Sampler "{run.kernel}": {plan.plugins:,} x {draws:,} draws',
        problems=verdict.problems,
        notes=[*notes, *verdict.notes],
        **facts,
    )
