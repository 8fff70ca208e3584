"""The exact methods against parametric-si, scikit-learn and bare matrix products.

pip install --no-deps parametric-si && pip install portion    # it asks for the retired "sklearn"
python benchmarks/exact_speed.py
"""

import resource
import warnings
from functools import partial

import numpy as np
from common import median_seconds, seconds, select_about, show, show_machine, simulate
from sklearn.linear_model import LassoCV

import bayes_posi as bp
from bayes_posi.pivots import posi


def against_parametric_si() -> None:
    from parametric_si import parametric_lasso_si

    vars(np)["Inf"] = np.inf  # it predates NumPy 2

    def ours(X: np.ndarray, y: np.ndarray, lam: float) -> bp.Result:
        return bp.polyhedral(bp.lasso(X, y, lam=lam, sigma=1, intercept=False, standardize=False))

    rows = []
    for seed in range(3):
        X, y, _ = simulate(100, 200, seed)
        problem = X, y, select_about(15, X, y).lam
        jobs = {"bayes_posi": ours, "parametric-si": parametric_lasso_si}
        times = median_seconds({name: partial(job, *problem) for name, job in jobs.items()})
        table, theirs = ours(*problem).summary(), parametric_lasso_si(*problem)
        gap = np.abs(table["p_value"] - theirs.p_values).max()
        ratio = times["parametric-si"] / times["bayes_posi"]
        rows.append(times | {"ratio": ratio, "selected": len(table), "p-value gap": gap})
    show("Seconds to select and infer given the active set, 100 x 200", rows)


def against_lasso_cv() -> None:
    rows = []
    for seed in range(3):
        X, y, _ = simulate(100, 200, seed)
        selection = select_about(15, X, y)
        jobs = {
            "LassoCV": partial(LassoCV(cv=10).fit, X, y),
            "signs": partial(bp.polyhedral, selection, given="signs"),
            "randomized": partial(bp.randomized, selection),
            "randomized, signs": partial(bp.randomized, selection, given="signs"),
            "calibrated": partial(bp.calibrated, selection),
        }
        times = median_seconds(jobs)
        rows.append(
            times
            | {"signs / LassoCV": times["signs"] / times["LassoCV"]}
            | {"calibrated / randomized": times["calibrated"] / times["randomized"]}
        )
    show("Seconds at 100 x 200, 15 selected", rows)


def against_bare_products() -> None:
    selection = select_about(5, *simulate(100, 20, 0)[:2])
    count = posi.statistic_count(20, 20)
    directions = np.ones((20, posi.direction_count(count, 20)), np.float32)

    def products(rows: int, total: int) -> None:
        block, out = (
            np.ones((rows, 20), np.float32),
            np.empty_like(directions, shape=(rows, directions.shape[1])),
        )
        for _ in range(total // rows):
            np.matmul(block, directions, out=out)

    best = min((64, 128, 256, 1024, 4096), key=lambda rows: seconds(partial(products, rows, 2**17)))
    bare, found = seconds(partial(products, best, count)), []
    ours = seconds(lambda: found.append(bp.simultaneous(selection).settings))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    row = {"PoSI": ours, "products": bare, "ratio": ours / bare, "peak GB": peak}
    show("Seconds at p = 20", [row | {k: found[0][k] for k in ("constant", "constant_mcse")}])


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="sklearn")
    show_machine()
    against_bare_products()
    against_lasso_cv()
    against_parametric_si()
