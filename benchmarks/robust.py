"""Robust and clustered errors: coverage, length, the residual checks, time and memory.

python benchmarks/robust.py [coverage] [ignored] [checks] [debiased] [speed]
"""

import resource
import sys
from dataclasses import replace

import numpy as np
from common import median_seconds, show, show_machine, show_study, simulate

import bayes_posi as bp

ROBUST = {"errors": "robust"}
UNEQUAL_SIZES = np.repeat(np.arange(40), np.round(np.geomspace(2, 29, 40)).astype(int))
WIDE, TALL = {"lam": 0.22}, {"n": 400, "p": 100, "signal": (-0.6, 0.6), "lam": 0.17}
CELLS = {
    "unequal variances, 100 x 200": {**WIDE, "noise": "unequal", "options": ROBUST},
    "unequal variances, 400 x 100": {**TALL, "lam": 0.1, "noise": "unequal", "options": ROBUST},
    "40 clusters of 10": {**TALL, "clusters": 40},
    "40 clusters of 2 to 29": {**TALL, "n": len(UNEQUAL_SIZES), "clusters": UNEQUAL_SIZES},
    "12 clusters of 20": {**TALL, "n": 240, "p": 20, "lam": 0.25, "clusters": 12},
    "one variance, 100 x 200": {**WIDE, "options": ROBUST},
}
SCENARIOS = [bp.Scenario(name=name, **fields) for name, fields in CELLS.items()]
IGNORING = [replace(cell, options={"cluster": None}) for cell in SCENARIOS]
METRICS = ["coverage_true", "coverage_false", "all_l2_coverage", "median_length", "selected"]
RUN = {"replications": 400, "workers": 1, "store": "studies.db", "progress": sys.stderr.isatty()}


def coverage(scenarios: list[bp.Scenario] = SCENARIOS) -> None:
    calibrated = {"plugins": 1024, "regions": "all:l2"}
    # The exact intervals are quick, and their coverage is the noisier figure.
    for methods, count in (({"calibrated": calibrated, "naive": {}}, 400), ("polyhedral", 1000)):
        run = {"methods": methods, **RUN, "replications": count}
        show_study(bp.study(scenarios, **run), [*METRICS, "failed"])


def ignored() -> None:
    """The same data, with errors of one variance."""
    coverage([IGNORING[k] for k in (0, 2, 5)])


def checks() -> None:
    clean = [
        bp.Scenario(name="clean, 400 x 100", **TALL),
        bp.Scenario(name="clean, 40 x 10", n=40, p=10, lam=0.15),
    ]
    rows = []
    for cell in [*IGNORING[:4], IGNORING[5], *clean]:
        raised = []
        for seed in range(400):
            X, _, y = cell._draw(np.random.default_rng(seed))
            notes = " ".join(cell._select(X, y, seed).notes)
            found = [text in notes for text in ("unequal var", "Neighbouring", "drive the fit")]
            raised.append([*found, any(found)])
        shares = zip(("variances", "order", "rows", "any"), np.mean(raised, axis=0), strict=True)
        rows.append({"data": cell.name, **dict(shares)})
    show("The share of data sets with a note", rows)


def debiased() -> None:
    cell = replace(SCENARIOS[2], p=30)
    methods = {"clustered": "debiased", "one variance": {"method": "debiased", "cluster": None}}
    show_study(bp.study(cell, methods=methods, **RUN | {"replications": 200}), METRICS)


def speed() -> None:
    for n, p in ((100, 200), (100, 20_000)):
        X, y, _ = simulate(n, p, 0)
        options = {"constant": {}, "robust": ROBUST, "clusters": {"cluster": np.arange(n) // 2}}
        jobs = {
            name: lambda X=X, y=y, o=o: bp.calibrated(bp.lasso(X, y, lam=0.3, sigma=1, **o))
            for name, o in options.items()
        }
        times = median_seconds(jobs, 5)
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        ratios = {name: time / times["constant"] for name, time in times.items()}
        show(f"{n} x {p}: lasso and calibrated", [{**ratios, "peak GB": memory}])


if __name__ == "__main__":
    show_machine()
    parts = {f.__name__: f for f in (coverage, ignored, checks, debiased, speed)}
    for part in sys.argv[1:] or parts:
        parts[part]()
