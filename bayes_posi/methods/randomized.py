"""Min and Zhou's randomized estimator augmentation (their Algorithms 1 and 2)."""

from typing import Any

from bayes_posi._support import literature
from bayes_posi._support.literature import cite
from bayes_posi.core.selection import Selection
from bayes_posi.methods.from_plug_ins import PlugInRun
from bayes_posi.results.assemble import Method
from bayes_posi.results.result import Result
from bayes_posi.results.samples import PlugInSample
from bayes_posi.sampling.plan import Options

_METHOD = Method(
    "randomized",
    "Randomized estimator augmentation",
    cite("randomized estimator augmentation", literature.MIN_ZHOU_2024),
    "simulation",
    "In simulation, this method covers effects near the selection threshold too seldom.",
    ("it can fall short for effects near the selection threshold",),
)


def randomized(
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
    """Intervals and joint sets for the selected coefficients, adjusted for the selection.

    Plug-in means are drawn from the boundary of a 1 - alpha/2 confidence set for the mean of y.
    For each, responses are drawn that lead the lasso to the same selection, and the intervals come
    from the pooled alpha/4 quantiles of their least-squares estimates. The intervals are short and
    always finite, but their coverage is not guaranteed.

    Args:
        selection: From `bayes_posi.lasso`.
        alpha: One minus the nominal coverage.
        given: Condition on the "active_set", or on its "signs" too.
        sampler: "auto" samples the estimate alone, and is fast. "mh" (the paper's Algorithm 3 with
            a move between sign patterns) and "nuts" make no approximation. "algorithm3" is the
            paper's sampler without that move, and usually sticks in one pattern.
        mean_set: "selected", "stein" or "full" (see `bayes_posi.mean_set`), a `MeanSet`, or any
            NumPyro distribution for the mean of y or for the selected coefficients.
        plugins: How many plug-in means to draw; by default 2,048 or so.
        draws: Draws for each plug-in mean, shared by two chains (so rounded up to even); default 8.
        warmup: Sweeps to discard. By default the run lengthens until the chains agree.
        seed: The same seed gives the same result.
        progress: Whether to show a bar on standard error during a long run.

    Warns:
        ConvergenceWarning: If the draws cannot be trusted.

    Example:
        >>> import bayes_posi as bp
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> result = bp.randomized(bp.lasso(X, y, lam=20.0), given="signs")
        >>> result.summary()[["estimate", "lower", "upper"]].round(2)
                 estimate  lower  upper
        feature
        bmi          6.50   3.93   9.37
        bp           0.90   0.04   0.96
        s5          49.58  27.78  73.32
    """
    options = Options(alpha, given, sampler, mean_set, plugins, draws, warmup, seed, progress)
    run = PlugInRun(_METHOD, selection, options)
    if not selection.selected:
        return run.empty_result()
    means = run.means()
    centre = run.problem.target.inverse @ means.centre
    sample = PlugInSample(run.draws(selection, means), run.plan.alpha / 2, centre)
    return run.result(sample, run.table(sample))
