"""From plug-in means to a `Result`: what the methods that sample the estimate share."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayes_posi._support import checks
from bayes_posi._support.catalog import MEAN_SETS
from bayes_posi.core.selection import Selection, problem_of
from bayes_posi.regions.deviations import INTERVAL_COLUMNS, interval_table
from bayes_posi.results.assemble import Method, assemble, words_of
from bayes_posi.results.result import Result
from bayes_posi.results.samples import PlugInSample
from bayes_posi.sampling.conditional import sample_estimates
from bayes_posi.sampling.draws import Draws
from bayes_posi.sampling.plan import Options, Plan, make_plan
from bayes_posi.sampling.plug_ins import PlugInMeans, draw_means
from bayes_posi.sampling.verdict import judge

SIGNS_TOO = (
    "For this model the intervals condition on the signs too. What covers given the signs also "
    "covers given the {selection}."
)
_SLOWER = (
    "These plug-in means leave the selected features' span, so each weighs the sign patterns "
    'differently, and the slower sampler "mh" was used. given="signs" is fast.'
)


class PlugInRun:
    """The steps of one call, in order: `means`, `draws` under those, `table` and `result`."""

    def __init__(self, method: Method, selection: Selection, options: Options) -> None:
        self._method, self._selection, self._options = method, selection, options
        self.plan, self.problem = make_plan(selection, options), problem_of(selection)
        self.rng, self._source = np.random.default_rng(self.plan.seed), "custom"
        if isinstance(options.mean_set, str):
            self._source = checks.choice("mean_set", options.mean_set, MEAN_SETS)
        signs_too = self.plan.given != options.given and not self.problem.conditioning.fixes_signs
        self._notes = [words_of(selection).fill(SIGNS_TOO)] * signs_too

    def means(self) -> PlugInMeans:
        source, plan = self._options.mean_set, self.plan
        return draw_means(self._selection, source, plan.alpha, plan.plugins, self.rng)

    def draws(
        self,
        selection: Selection,
        means: PlugInMeans,
        arrange: Callable[[Plan], Plan] = lambda plan: plan,
    ) -> Draws:
        """Draws of the estimate given `selection`. `arrange` spreads them over the means."""
        plan, serves = self.plan, self.problem.conditioning.sampler_serves
        if plan.sampler == "auto" and not serves(self.problem, plan.given, means):
            plan = make_plan(self._selection, self._options, needs_exact=True)
            means = means.first(plan.plugins)
            self._notes.append(_SLOWER)
        self.plan = arrange(plan)
        self._run = sample_estimates(selection, means, self.plan, self.rng)
        return self._run.draws

    def table(self, sample: PlugInSample) -> pd.DataFrame:
        estimate, freedom = self._selection.estimate, self.problem.freedom().each
        rows = interval_table(estimate, sample.deviations(estimate), self.plan.alpha, freedom)
        return pd.DataFrame(rows, self._selection.selected, INTERVAL_COLUMNS)

    def result(self, sample: PlugInSample, table: pd.DataFrame) -> Result:
        run, plan = self._run, self.plan
        verdict = judge(run, plan, table, sample.error_rate / 2, sample.worst_case)
        draws = run.draws.accept_prob.size // plan.plugins
        settings = {
            "kernel": run.kernel,
            "plugins": plan.plugins,
            "draws": draws,
            "warmup": run.draws.warmup,
            "thinning": run.draws.thinning,
            "p_value_floor": sample.deviations(self.problem.estimate).least_p_value(plan.alpha),
            "sign_weights": "exact" if run.weight_error is None else "expectation propagation",
        }
        return self._assemble(
            table,
            settings,
            sample=sample,
            work=f'Sampler "{run.kernel}": {plan.plugins:,} x {draws:,} draws',
            problems=verdict.problems,
            notes=[*self._notes, *verdict.notes],
        )

    def empty_result(self) -> Result:
        """The result, if nothing was selected."""
        return self._assemble(pd.DataFrame(columns=INTERVAL_COLUMNS), {})

    def _assemble(self, table: pd.DataFrame, more: dict[str, Any], **parts: Any) -> Result:
        plan = self.plan
        settings = {"sampler": plan.sampler, "mean_set": self._source, "seed": plan.seed, **more}
        parts |= {"alpha": plan.alpha, "given": plan.given}
        return assemble(self._method, self._selection, table, settings, **parts)
