"""The cost of inference after the other selections, against the default call after the lasso.

python benchmarks/events.py
"""

import time
import warnings
from functools import partial

import numpy as np
from common import median_seconds, seconds, select_about, show, show_machine, simulate

import bayes_posi as bp


def timed(selection: bp.Selection, given: str, base: float) -> dict[str, object]:
    start = time.perf_counter()
    result = bp.randomized(selection, given=given)
    elapsed, diagnosis = time.perf_counter() - start, result.diagnose()
    return (
        {"selection": selection.selector, "selected": len(selection.selected), "given": given}
        | {"seconds": elapsed, "ratio": elapsed / base, "warmup": result.settings["warmup"]}
        | {"passed": diagnosis.passed, "crossings": diagnosis.crossings}
        | {"polyhedral": seconds(partial(bp.polyhedral, selection, given=given))}
    )


def on_design(design: str, seed: int) -> None:
    X, y, _ = simulate(100, 200, seed, design)
    plain = select_about(15, X, y)
    base = median_seconds({"lasso": partial(bp.randomized, plain)}, 3)["lasso"]
    threshold = 0.99 * np.median(np.abs(plain.coef * X.std(axis=0))[plain.active_set])
    thresholded = bp.thresholded_lasso(X, y, lam=plain.lam, threshold=threshold, sigma=1)
    rows = [timed(thresholded, "active_set", base), timed(thresholded, "signs", base)]
    if not seed:
        rows.append(timed(bp.stepwise(X, y, steps=5, sigma=1), "signs", base))
    show(f"randomized at 100 x 200, {design}; the lasso with 15 selected takes {base:.2f} s", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bp.ConvergenceWarning)  # the table says whether each passed
    show_machine()
    for design, count in {"toeplitz": 4, "identity": 1, "equicorrelated": 3}.items():
        for seed in range(count):
            on_design(design, seed)
