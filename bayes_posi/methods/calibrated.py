"""This project's own intervals: estimator augmentation, at means that shrink weak effects."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import chdtrc, log_ndtr, ndtri

from bayes_posi._support import literature
from bayes_posi._support.arrays import Bools, Floats
from bayes_posi._support.literature import cite
from bayes_posi.core.problem import Problem
from bayes_posi.core.selection import Selection, given_the_rest, problem_of
from bayes_posi.methods.from_plug_ins import PlugInRun
from bayes_posi.pivots.textbook import t_table
from bayes_posi.results.assemble import Method
from bayes_posi.results.promises import TUNED_RULES
from bayes_posi.results.result import Result
from bayes_posi.results.samples import PlugInSample
from bayes_posi.sampling.plan import Options, Plan
from bayes_posi.sampling.plug_ins import PlugInMeans

_BANDS = 4
_BATCH_ENTRIES = 2**22
_METHOD = Method(
    "calibrated",
    "Calibrated estimator augmentation",
    cite(
        "the calibrated variant of randomized estimator augmentation {}, in which plug-in "
        "means drop weak {item}s at random",
        literature.MIN_ZHOU_2024,
    ),
    "simulation",
    "bayes_posi.check_coverage tries it on your own design.",
)


def calibrated(
    selection: Selection,
    *,
    alpha: float = 0.05,
    given: str = "signs",
    sampler: str = "auto",
    mean_set: Any = "selected",
    plugins: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Result:
    """Short, finite intervals that, in simulation, keep their level on true and false positives.

    It simulates data that lead to the same selection, under many guesses at the true mean of y. It
    differs from `randomized`, whose arguments it takes, in three ways. Each guess drops or shrinks
    a random share of the features that luck could have selected. Each draw's error is measured
    from its own guess. And an interval always holds the naive one. A joint set must hold for the
    sparsest guesses as well as for the fullest.

    It conditions on the signs by default: given only the active set, a dropped feature errs to
    either side, and the intervals are longer.

    Example:
        >>> import bayes_posi as bp
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> result = bp.calibrated(bp.lasso(X, y, lam=20.0))
        >>> result.summary()[["estimate", "lower", "upper"]].round(2)
                 estimate  lower  upper
        feature
        bmi          6.50   5.17   8.58
        bp           0.90  -0.11   1.32
        s5          49.58  38.34  66.97
    """
    options = Options(alpha, given, sampler, mean_set, plugins, draws, warmup, seed, progress)
    run = PlugInRun(_METHOD, selection, options)
    if not selection.selected:
        return run.empty_result()
    drawn = run.draws(*_shrunk(selection, run.plan, run.means(), run.rng))
    sample = PlugInSample(drawn, run.plan.alpha / 2, None, bands=_BANDS)
    return run.result(sample, _holding_naive(run.table(sample), run.problem, run.plan.alpha))


def _shrunk(
    selection: Selection, plan: Plan, means: PlugInMeans, rng: np.random.Generator
) -> tuple[Selection, PlugInMeans]:
    """The selection to sample given, and the means with their weak effects shrunk or dropped."""
    problem = problem_of(selection)
    tuned = selection.lam_rule in TUNED_RULES and plan.given == "signs" and plan.sampler == "auto"
    if tuned and (stricter := problem.conditioning.after_tuning(problem, plan.alpha)):
        selection = given_the_rest(selection, stricter)
        problem = problem_of(selection)
    means = _onto_submodels(problem, means, *least_plausible(problem, plan.alpha), rng)
    # A plug-in mean knows nothing of the other candidates' effects, so those stay as observed.
    if means.outside is None and problem.conditioning.has_rivals(plan.given):
        selection = given_the_rest(selection)
    return selection, means


def least_plausible(problem: Problem, alpha: float) -> tuple[Bools, Floats]:
    """Which coefficients are weak, and the value nearest to its null that each could well have.

    That is the null, which is 0 in a regression, unless the estimate passes a Bonferroni test among
    all the candidates. One that does may still owe its size to having been selected, if it lies
    near the threshold: the winner's curse. Its value is then the lower end of a 1 - alpha/2
    interval given that it passed there.
    """
    estimate, weak = problem.estimate, problem.target.contested.copy()
    values = np.zeros(len(estimate))
    clear = -ndtri(alpha / 8)  # with a wider margin, the threshold itself is not a plausible value
    for members, size, margin_within, null in problem.conditioning.standings(problem):
        share = 0.0
        if chdtrc(len(members), size**2) < alpha / problem.candidates:
            if (margin := margin_within(clear)) >= clear:
                weak[members] = False
                continue
            # Noise in a group's other directions lengthens its estimate, by about this much.
            share = max(_lower_end(size, margin, alpha / 4) - (len(members) - 1) / size, 0) / size
        values[members] = null + share * (estimate[members] - null)
    return weak, values


def _lower_end(size: float, margin: float, tail: float) -> float:
    """The mean at which a normal above `size - margin` exceeds `size` with chance `tail`, or 0."""

    def excess(mean: float) -> float:
        return log_ndtr(mean - size) - log_ndtr(mean - size + margin) - np.log(tail)

    return optimize.brentq(excess, 0.0, size) if excess(0.0) < 0 else 0.0


def _onto_submodels(
    problem: Problem, means: PlugInMeans, weak: Bools, values: Floats, rng: np.random.Generator
) -> PlugInMeans:
    """Set a random share of each mean's `weak` coefficients to `values`, and refit the rest.

    False positives are all too large together, and no sphere about the estimate reaches a truth
    in which most of them are 0. Every number of them is as likely to be set. The means take a few
    ranges of that number in rotation, from the sparsest up. A group is set as a whole.
    """
    count, size = means.inside.shape
    shares = (np.arange(count) % _BANDS + rng.random(count)) / _BANDS
    uniforms = rng.random((count, size))
    for standing in problem.conditioning.standings(problem):
        uniforms[:, standing.members] = uniforms[:, standing.members[:1]]
    kept = (uniforms < shares[:, None]) | ~weak
    triangle = problem.target.triangle
    columns, lowest = triangle / np.linalg.norm(triangle, axis=0), triangle @ values
    gram, scores, inside = columns.T @ columns, (means.inside - lowest) @ columns * kept, []
    for rows in np.array_split(np.arange(count), 1 + count * size**2 // _BATCH_ENTRIES):
        # An identity in place of the other features' rows gives them coefficients of 0.
        grams = np.where(kept[rows, :, None] & kept[rows, None], gram, np.eye(size))
        inside.append(np.linalg.solve(grams, scores[rows, :, None])[..., 0] @ columns.T)
    return means._replace(inside=lowest + np.vstack(inside))


def _holding_naive(table: pd.DataFrame, problem: Problem, alpha: float) -> pd.DataFrame:
    plain = t_table(problem.estimate, problem.standard_errors, problem.freedom().each, alpha)
    _, lower, upper, p_value = plain.to_numpy().T
    return table.assign(
        lower=np.minimum(table["lower"], lower),
        upper=np.maximum(table["upper"], upper),
        p_value=np.maximum(table["p_value"], p_value),
    )
