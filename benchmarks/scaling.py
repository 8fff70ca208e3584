"""Time and peak memory on large problems, each in a process of its own.

python benchmarks/scaling.py [largest]
"""

import multiprocessing
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

from common import seconds, select_about, show, show_machine, simulate
from sklearn.linear_model import LassoCV

import bayes_posi as bp

SHAPES = [(100, 200), (1000, 2000), (10_000, 200), (100, 20_000)]


def measure(n: int, p: int) -> dict[str, object]:
    X, y, _ = simulate(n, p, 0)
    selection = select_about(15, X, y)
    row: dict[str, object] = {"n": n, "p": p, "selected": len(selection.selected)}
    row["lasso, cv1se"] = seconds(lambda: bp.lasso(X, y))
    for given in ("active_set", "signs"):
        bp.randomized(selection, given=given)
        fresh = bp.lasso(X, y, lam=selection.lam, sigma=1)  # with no factorization cached
        start = time.perf_counter()
        converged = bp.randomized(fresh, given=given).converged
        row |= {given: time.perf_counter() - start, f"{given} converged": converged}
    row["peak GB"] = peak_gigabytes()
    warnings.filterwarnings("ignore", module="sklearn")
    return row | {"LassoCV": seconds(lambda: LassoCV(cv=10).fit(X, y))}


def peak_gigabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def largest() -> None:
    """X alone is 1.6 GB."""
    X, y, _ = simulate(10_000, 20_000, 0, "identity")
    found: list[bp.Selection] = []
    row = {"lasso": seconds(lambda: found.append(bp.lasso(X, y, lam=0.034, sigma=1)))}
    row |= {
        "selected": len(found[0].selected),
        "calibrated": seconds(lambda: bp.calibrated(found[0])),
    }
    show(
        "Seconds at 10,000 x 20,000, with lam and sigma given",
        [row | {"peak GB": peak_gigabytes()}],
    )


if __name__ == "__main__":
    show_machine()
    if sys.argv[1:] == ["largest"]:
        largest()
        sys.exit()
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        show("Seconds, once compiled", list(pool.map(measure, *zip(*SHAPES, strict=True))))
