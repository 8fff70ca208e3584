"""This project's own intervals: the same sampler, with plug-in means that doubt weak features."""

from typing import Any

from bayes_posi._support import literature
from bayes_posi._support.literature import cite
from bayes_posi.core.selection import Selection
from bayes_posi.methods.from_plug_ins import Recipe, plug_in_result
from bayes_posi.results.assemble import Method
from bayes_posi.results.result import Result
from bayes_posi.sampling.plan import Options

_METHOD = Method(
    "calibrated",
    "Calibrated estimator augmentation",
    cite(
        "the calibrated variant of randomized estimator augmentation {}, in which plug-in "
        "means drop weak features at random",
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
    recipe = Recipe(
        _METHOD,
        own_centres=True,
        submodels=True,
        holds_naive=True,
    )
    return plug_in_result(selection, options, recipe)
