"""`calibrated` after the selectors that take features in order, and `polyhedral` after `cv_lasso`.

python benchmarks/other_selectors.py [in_order] [cross_validated] [coverage]
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from common import select_about, show, show_machine, show_study, simulate

import bayes_posi as bp
from bayes_posi.core.event import parts_of

SIZES = {"stepwise": "steps", "lar": "steps", "marginal_screening": "k"}


def cpu_seconds(job: Callable[[], bp.Result], repeats: int = 3) -> tuple[float, bp.Result]:
    """The median, which leaves out a first call that compiles."""
    times = []
    for _ in range(repeats):
        start, result = time.process_time(), job()
        times.append(time.process_time() - start)
    return float(np.median(times)), result


def in_order() -> None:
    rows = []
    for design in ("toeplitz", "equicorrelated"):
        X, y, _ = simulate(100, 200, 0, design)
        for size in (5, 10, 20):
            base = cpu_seconds(partial(bp.calibrated, select_about(size, X, y)))[0]
            rows.append({"design": design, "selected": size, "lasso's seconds": base})
            for name, option in SIZES.items():
                selection = getattr(bp, name)(X, y, sigma=1, **{option: size})
                rows[-1][name] = cpu_seconds(partial(bp.calibrated, selection))[0] / base
    show("calibrated at 100 x 200: CPU time over that after a lasso that selects as many", rows)


def cross_validated() -> None:
    rows = []
    for seed, rule in enumerate(["cv1se"] * 4 + ["cvmin"] * 2):
        X, y, _ = simulate(60, 30, seed)
        selection = bp.cv_lasso(X, y, rule=rule, sigma=1)
        same_lam = bp.BlackBox(parts_of(selection.event())[-1].contains, y, resolution=0.1)
        boxed = bp.lasso(X, y, lam=selection.lam, sigma=1).conditioned_on(same_lam)
        quick, exact = cpu_seconds(partial(bp.polyhedral, selection))
        slow, searched = cpu_seconds(partial(bp.polyhedral, boxed), 1)
        gaps = (exact.summary() - searched.summary())[["lower", "upper"]].abs()
        rows.append(
            {"rule": rule, "selected": len(selection.selected), "exact": quick, "search": slow}
            | {"ratio": slow / quick, "largest gap between ends": gaps.max(axis=None)}
        )
    show("polyhedral after cv_lasso at 60 x 30: CPU seconds, against a black box's search", rows)


def coverage() -> None:
    """Eight features of 200, on 100 rows, with sigma estimated."""
    scenarios = [
        bp.Scenario(selector=name, options={option: 8}, known_sigma=False, name=name)
        for name, option in SIZES.items()
    ]
    found = bp.study(scenarios, methods=["calibrated", "naive"], replications=300, workers=1)
    show_study(found, ["coverage_true", "coverage_false", "median_length", "unconverged", "failed"])


if __name__ == "__main__":
    warnings.simplefilter("ignore", bp.ConvergenceWarning)  # the study counts them
    show_machine()
    parts = {f.__name__: f for f in (in_order, cross_validated, coverage)}
    for part in sys.argv[1:] or parts:
        parts[part]()
