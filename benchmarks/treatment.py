"""The coverage of double_selection and double_ml, and double_ml against DoubleML.

python benchmarks/treatment.py coverage [data sets]; python benchmarks/treatment.py peer
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import show, show_machine, simulate
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Lasso, LassoCV
from sklearn.model_selection import KFold

import bayes_posi as bp

EFFECT = 0.5
P = 200
DESIGNS: dict[str, dict[str, Any]] = {
    "confounded": {},
    "unequal variances": {"unequal": True},
    "treatment of two values": {"binary": True},
    "40 clusters": {"clusters": 40},
    "100 rows": {"n": 100},
    "slow decay": {"decay": 1},
}


def draw(
    seed: int,
    n: int = 200,
    decay: float = 2,
    unequal: bool = False,
    binary: bool = False,
    clusters: int = 0,
) -> tuple[np.ndarray, np.ndarray, Any]:
    """After Belloni et al. (2014): control j has the weight 1 / j^decay. x0 is the treatment."""
    W, rng = simulate(n, P, seed)[0], np.random.default_rng([1, seed])
    noise, labels = rng.standard_normal((2, n)), None
    if clusters:
        labels = np.arange(n) % clusters
        noise = (noise + rng.standard_normal((2, clusters))[:, labels]) / np.sqrt(2)
    index = W @ np.arange(1.0, P + 1) ** -decay
    if unequal:
        noise *= np.abs(1 + index) / np.sqrt(np.mean((1 + index) ** 2))
    treatment = 1.0 * (index + noise[0] > 0) if binary else index + noise[0]
    return np.column_stack([treatment, W]), EFFECT * treatment + 0.3 * index + noise[1], labels


def on_y_alone(X: np.ndarray, y: np.ndarray, treatment: str, cluster: Any) -> bp.Result:
    """The lasso with the treatment unpenalized, and then least squares."""
    lam = 1.1 * np.sqrt(2 * np.log(P) / len(y))
    kept = bp.lasso(X, y, lam=lam, sigma=1, penalty_weights={treatment: 0}).selected
    return bp.double_selection(X, y, treatment, controls=kept[1:], cluster=cluster)


def coverage(count: int) -> None:
    """double_ml costs most, so beyond the first design it has one split and fewer data sets."""
    for name, design in DESIGNS.items():
        methods: dict[str, tuple[Callable[..., bp.Result], int]] = {
            "y alone": (on_y_alone, count // 5 if design else count),
            "double_selection": (bp.double_selection, count),
            "double_ml": (partial(bp.double_ml, repeats=1), 2 * count // 5)
            if design
            else (bp.double_ml, count),
        }
        rows = []
        for label, (method, sets) in methods.items():
            draws = (draw(seed, **design) for seed in range(sets))
            results = (method(X, y, "x0", cluster=labels) for X, y, labels in draws)
            table = pd.concat(result.summary() for result in results)
            covered = np.mean((table["lower"] <= EFFECT) & (table["upper"] >= EFFECT))
            rows.append(
                {"method": label, "data sets": sets, "coverage": covered}
                | {"bias": table["estimate"].mean() - EFFECT, "spread": table["estimate"].std()}
                | {"standard error": table["standard_error"].mean()}
            )
        show(name, rows)
        sys.stdout.flush()


def peer() -> None:
    from doubleml import DoubleMLData, DoubleMLPLR

    X, y, _ = draw(0, n=500)
    forest = RandomForestRegressor(10, min_samples_leaf=5, max_features=0.1, random_state=0)
    cases = [(Lasso(0.1), 1), (Lasso(0.1), 5), (LassoCV(alphas=10, eps=0.05, cv=3), 1), (forest, 1)]
    rows = []
    for learner, repeats in cases:
        folds = [list(KFold(5, shuffle=True, random_state=k).split(X)) for k in range(repeats)]

        def theirs(learner: Any = learner, folds: Any = folds) -> np.ndarray:
            data = DoubleMLData.from_arrays(X[:, 1:], y, X[:, 0])
            model = DoubleMLPLR(data, learner, learner, draw_sample_splitting=False)
            model.set_sample_splitting(folds).fit()
            return np.r_[model.coef, model.se]

        def ours(learner: Any = learner, folds: Any = folds) -> np.ndarray:
            summary = bp.double_ml(X, y, "x0", learner=learner, folds=folds).summary()
            return summary.to_numpy()[0, [0, -1]]

        difference = np.abs(ours() - theirs()).max()
        mine, other = np.median([[cpu(ours), cpu(theirs)] for _ in range(5)], axis=0)
        rows.append(
            {"learner": type(learner).__name__, "splits": repeats, "difference": difference}
            | {"double_ml": mine, "DoubleML": other, "ratio": mine / other}
        )
    show("The largest difference in the estimate or its error, and CPU seconds, at 500 x 201", rows)


def cpu(job: Callable[[], object]) -> float:
    start = time.process_time()
    job()
    return time.process_time() - start


if __name__ == "__main__":
    show_machine()
    if sys.argv[1:2] == ["peer"]:
        peer()
    else:
        coverage(int(sys.argv[2]) if len(sys.argv) > 2 else 500)
