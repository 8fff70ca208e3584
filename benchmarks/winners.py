"""Inference on winners: coverage and length in close races, and the speed of a large scan.

python benchmarks/winners.py [races] [others] [lasso] [speed]
"""

import resource
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd
from common import median_seconds, show, show_machine, simulate

import bayes_posi as bp
from bayes_posi.studies.figures import pooled_mean

Cases = Iterator[tuple[bp.Selection, np.ndarray]]  # selections, and their rows' true values

APART = np.abs(np.subtract.outer(range(10), range(10)))
UNEQUAL = np.geomspace(0.5, 2, 10)
RACES = {
    "independent, equal arms": (np.zeros(10), np.eye(10)),
    "independent, unequal errors": (np.linspace(0, 1, 10), np.diag(UNEQUAL**2)),
    "correlated, equal arms": (np.zeros(10), 0.7**APART),
    "correlated, unequal errors": (
        np.linspace(0, 1, 10),
        (-0.5) ** APART * np.outer(*[UNEQUAL] * 2),
    ),
}


def _winners(mean: np.ndarray, cov: np.ndarray, **options: float) -> Cases:
    rng, root = np.random.default_rng(0), np.linalg.cholesky(cov)
    while True:
        values, seed = mean + root @ rng.standard_normal(len(mean)), int(rng.integers(2**31))
        if (selection := bp.winners(values, cov=cov, seed=seed, **options)).selected:
            yield selection, mean[selection.active_set]


def _measure(name: str, cases: Cases, count: int, methods: Mapping[str, Callable]) -> None:
    found = []
    for k, (selection, truth) in enumerate(islice(cases, count)):
        plain = bp.naive(selection).summary().eval("upper - lower")
        for label, method in methods.items():
            table = method(selection).summary()
            rows = {"covered": (table["lower"] <= truth) & (truth <= table["upper"])}
            rows |= {"length": table.eval("upper - lower") / plain}
            rows |= {"high": table.get("median_unbiased", table["estimate"]) > truth}
            found.append(pd.DataFrame(rows).assign(method=label, replication=k))
    by_method, rows = dict(list(pd.concat(found).groupby("method", sort=False))), []
    for label, own in by_method.items():
        coverage, error, _ = pooled_mean(own["covered"], own["replication"])
        lengths = own["length"].quantile([0.5, 0.95, 1], interpolation="higher")
        rows.append({"method": label, "coverage": coverage, "se": error, **lengths})
        rows[-1]["estimate too high"] = own["high"].mean()
    show(f"{name}: {count} data sets. Quantiles are of the length over the naive one", rows)
    if "simultaneous" in by_method:
        inner, outer = (by_method[k]["length"].to_numpy() for k in ("hybrid", "simultaneous"))
        print(f"hybrid over simultaneous, at most: {(inner / outer).max():.4f}")


EXACT = {"naive": bp.naive, "polyhedral": bp.polyhedral, "hybrid": bp.hybrid}
OUTER = {"simultaneous": partial(bp.simultaneous, alpha=0.005)}


def races() -> None:
    for name, (mean, cov) in RACES.items():
        _measure(name, _winners(mean, cov), 2000, EXACT | OUTER)


def others() -> None:
    """Several winners, scans, rare hits, and the other methods."""
    methods = EXACT | {"calibrated": partial(bp.calibrated, plugins=512)}
    mixed = np.r_[np.linspace(1, 4, 10), np.zeros(90)]
    for name, (mean, cov, rule) in {
        "the best of 10 equal arms": (np.full(10, 50.0), np.eye(10), {}),
        "the top 3 of 10, correlated": (*RACES["correlated, unequal errors"], {"top": 3}),
        "|z| > 3 among 100, ten real": (mixed, np.eye(100), {"threshold": 3}),
        "|z| > 3.5 among 10, none real": (np.zeros(10), np.eye(10), {"threshold": 3.5}),
    }.items():
        _measure(name, _winners(mean, cov, **rule), 300, methods)
        held_back = _winners(mean, cov, **rule, holdback=0.2)
        _measure(f"{name}, holdback", held_back, 300, {"carved": bp.carved, "split": bp.split})


def lasso() -> None:
    def cases() -> Cases:
        rng, (X, _, mean) = np.random.default_rng(0), simulate(60, 8, 0)
        while True:
            selection = bp.lasso(X, 0.3 * mean + rng.standard_normal(60), lam=0.15)
            columns = np.c_[np.ones(60), X[:, selection.active_set]]
            if selection.selected:
                yield selection, np.linalg.lstsq(columns, 0.3 * mean)[0][1:]

    _measure("a lasso, 60 x 8, sigma estimated", cases(), 500, EXACT | OUTER)


def speed() -> None:
    z = np.random.default_rng(0).standard_normal(1_000_000)
    z[:1000] += 11
    jobs = {"sorting the estimates": partial(np.sort, z)}
    for rule in ({"threshold": 5.45}, {"top": 1000}):
        for method in (bp.polyhedral, bp.hybrid):
            name = f"{method.__name__}, {next(iter(rule))}"
            jobs[name] = lambda f=method, rule=rule: str(f(bp.winners(z, se=1, **rule)))
    times = median_seconds(jobs, 3)
    unit = times["sorting the estimates"]
    show(
        "1,000 of 1,000,000",
        [{"job": k, "seconds": v, "ratio": v / unit} for k, v in times.items()],
    )
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")


if __name__ == "__main__":
    show_machine()
    warnings.simplefilter("ignore", bp.ConvergenceWarning)
    parts = {f.__name__: f for f in (speed, races, others, lasso)}
    for part in sys.argv[1:] or parts:
        parts[part]()
