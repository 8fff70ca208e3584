"""The worst case over plug-in means (Min and Zhou's Proposition 1)."""

from typing import Any

from bayes_posi._support import literature
from bayes_posi._support.literature import cite
from bayes_posi.core.selection import Selection, problem_of
from bayes_posi.methods.from_plug_ins import PlugInRun
from bayes_posi.results.assemble import Method
from bayes_posi.results.result import Result
from bayes_posi.results.samples import PlugInSample
from bayes_posi.sampling.plan import Options, Plan

_PLUG_INS = 20  # the paper's
_METHOD = Method(
    "conservative",
    "Worst case over plug-in means",
    cite("the worst-case form of randomized estimator augmentation", literature.MIN_ZHOU_2024),
    "simulation",
    "This method takes the worst of the plug-in means that were drawn, so more of them give longer "
    "intervals. Its coverage is usually above the level.",
)


def conservative(
    selection: Selection,
    *,
    alpha: float = 0.05,
    given: str = "active_set",
    sampler: str = "auto",
    mean_set: Any = "selected",
    plugins: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Result:
    """Intervals from the most extreme alpha/4 quantiles of the error, over the plug-in means.

    The arguments are those of `randomized`, but the defaults are 20 means with 4,096 draws each
    (1,024 for slower samplers). The Monte Carlo errors count the luck of which means were drawn.
    """
    plugins = _PLUG_INS if plugins is None else plugins
    if draws is None:
        fast = problem_of(selection).conditioning.samples_in_orthants() and str(sampler) == "auto"
        draws = 4096 if fast else 1024
    options = Options(alpha, given, sampler, mean_set, plugins, draws, warmup, seed, progress)
    run = PlugInRun(_METHOD, selection, options)
    if not selection.selected:
        return run.empty_result()
    drawn = run.draws(selection, run.means(), Plan.in_short_chains)
    sample = PlugInSample(drawn, run.plan.alpha / 2, None, worst_case=True)
    return run.result(sample, run.table(sample))
