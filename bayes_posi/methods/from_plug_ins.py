"""From plug-in means to a `Result`: what the methods that sample the estimate share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_posi._support import checks
from bayes_posi.core.problem import Problem
from bayes_posi.core.selection import Selection, given_the_rest, problem_of
from bayes_posi.distributions.mean_sets import MEAN_SETS
from bayes_posi.pivots.textbook import t_table
from bayes_posi.regions.deviations import INTERVAL_COLUMNS, interval_table
from bayes_posi.results.assemble import Method, assemble
from bayes_posi.results.promises import TUNED_RULES
from bayes_posi.results.result import Result
from bayes_posi.results.samples import PlugInSample
from bayes_posi.sampling.conditional import sample_estimates
from bayes_posi.sampling.plan import Options, Plan, make_plan
from bayes_posi.sampling.plug_ins import PlugInMeans, draw_means
from bayes_posi.sampling.submodels import BANDS, has_rivals, least_plausible, onto_submodels
from bayes_posi.sampling.tuned_penalty import raised_bar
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
        submodels: Whether each plug-in mean drops some of the weak features.
        holds_naive: Whether each interval is widened to hold the naive one.
    """

    method: Method
    share: float = 0.5
    own_centres: bool = False
    worst_case: bool = False
    arrange: Callable[[Plan], Plan] = lambda plan: plan
    means: PlugInMeans | None = None
    submodels: bool = False
    holds_naive: bool = False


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

    sampled, freedom = selection, problem_of(selection).freedom().each
    rng, problem = np.random.default_rng(plan.seed), problem_of(sampled)
    notes = [SIGNS_TOO] * (plan.given != options.given and not problem.conditioning.fixes_signs)
    means = recipe.means or draw_means(sampled, options.mean_set, plan.alpha, plan.plugins, rng)
    if recipe.submodels:
        tuned = (
            selection.lam_rule in TUNED_RULES and plan.given == "signs" and plan.sampler == "auto"
        )
        if tuned and (stricter := raised_bar(problem, len(selection.coef), plan.alpha)):
            sampled = given_the_rest(sampled, stricter)
            problem = problem_of(sampled)
        doubts = least_plausible(problem, len(selection.coef), plan.alpha)
        means = onto_submodels(problem, means, *doubts, rng)
        if means.outside is None and has_rivals(problem, plan.given):
            sampled = given_the_rest(sampled)
    if plan.sampler == "auto" and _weights_vary(problem, plan, means):
        fewer = make_plan(selection, options, needs_exact=True)
        plan, means = fewer, means.first(fewer.plugins)
        notes.append(
            "These plug-in means leave the selected features' span, so each weighs the sign "
            'patterns differently, and the slower sampler "mh" was used. given="signs" is fast.'
        )
    plan = recipe.arrange(plan)
    run = sample_estimates(sampled, means, plan, rng)
    centre = None if recipe.own_centres else problem.target.inverse @ means.centre
    bands = BANDS if recipe.submodels else 1
    sample = PlugInSample(run.draws, recipe.share * plan.alpha, centre, recipe.worst_case, bands)
    estimate = selection.estimate
    deviations = sample.deviations(estimate)
    rows = interval_table(estimate, deviations, plan.alpha, freedom)
    table = pd.DataFrame(rows, selection.selected, INTERVAL_COLUMNS)
    if recipe.holds_naive:
        errors = problem_of(selection).standard_errors
        plain = t_table(estimate, errors, freedom, plan.alpha).to_numpy().T
        table = table.assign(
            lower=np.minimum(table["lower"], plain[1]),
            upper=np.maximum(table["upper"], plain[2]),
            p_value=np.maximum(table["p_value"], plain[3]),
        )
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


def _weights_vary(problem: Problem, plan: Plan, means: PlugInMeans) -> bool:
    lasso = problem.conditioning.lasso
    if lasso is None or plan.given == "signs" or means.outside is None or not lasso.penalized.any():
        return False
    spread = np.ptp(means.outside @ lasso.polytope.basis, axis=0)
    return bool(spread.max(initial=0.0) > 1e-7 * problem.statistic.sigma)
