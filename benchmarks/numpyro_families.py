"""The families that are NumPyro distributions: coverage, length and speed.

python benchmarks/numpyro_families.py coverage [--sets N] [--store FILE] [--workers N] [WORD ...]
python benchmarks/numpyro_families.py lengths | speed
"""

import argparse
import time
import warnings
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from common import median_seconds, show, show_machine, show_study, simulate

import bayes_posi as bp

OUTCOMES = {
    "negative_binomial": {"nuisances": {"concentration": 2.0}, "intercept": 1.0},
    "ordinal": {"nuisances": {"cutpoints": [-1.0, 0.3, 1.5]}},
    "student_t": {"nuisances": {"df": 3.0, "scale": 1.0}},
    "gamma": {"nuisances": {"shape": 2.0}},
}
# A coefficient's standard error is about this, over the root of the number of rows.
SPREADS = {"negative_binomial": 1.0, "ordinal": 2.0, "student_t": 1.3, "gamma": 0.8}
DESIGNS = {"weak": (120, 20, 0.45), "strong": (120, 20, 1.0), "wide": (100, 200, 0.8)}


def coverage(words: list[str], sets: int, **options: object) -> None:
    for design, (n, p, size) in DESIGNS.items():
        for family, outcome in OUTCOMES.items():
            if any(word in (name := f"{family}, {design}") for word in words or [""]):
                signal = (-size * SPREADS[family], size * SPREADS[family])
                scenario = bp.Scenario(
                    n=n, p=p, signal=signal, family=family, outcome=outcome, name=name
                )
                methods = ["naive", "calibrated", "polyhedral"]
                study = bp.study([scenario], methods=methods, replications=sets, **options)
                print(f"\n{name}", end="")
                show_study(study, ["coverage_true", "coverage_false", "selected", "failed"])


def lengths(sets: int = 100) -> None:
    """With t noise on 2 degrees of freedom, on the features that both models select."""
    ratios = []
    for seed in range(sets):
        X, _, mean = simulate(200, 30, seed)
        y = mean + np.random.default_rng([1, seed]).standard_t(2, 200)
        tables = (bp.infer(X, y, family=family).summary() for family in ("student_t", "gaussian"))
        ours, linear = (table["upper"] - table["lower"] for table in tables)
        ratios.append(pd.DataFrame({"ratio": ours / linear, "ours": ours, "linear": linear}))
    found = pd.concat(ratios)
    row = {"median ratio": found["ratio"].median(), "shorter": (found["ratio"].dropna() < 1).mean()}
    show("student_t against the linear model", [row | found.count().to_dict()])


def speed() -> None:
    def counts(eta: jax.Array) -> dist.Distribution:
        return dist.Poisson(jnp.exp(eta))

    compiled, rows = [], []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: compiled.append(event) if "backend_compile" in event else None
    )
    for seed in range(3):
        X, _, mean = simulate(200, 2000, seed)
        y, before = np.random.default_rng([1, seed]).poisson(np.exp(mean / 2)), len(compiled)
        start = time.perf_counter()
        bp.lasso(X, y, family=counts)
        row = {"first call": time.perf_counter() - start, "compilations": len(compiled) - before}
        jobs = {
            k: partial(bp.lasso, X, y, family=v)
            for k, v in {"function": counts, "released": "poisson"}.items()
        }
        times = median_seconds(jobs, repeats=3)
        rows.append(row | times | {"ratio": times["function"] / times["released"]})
    show("A cross-validated Poisson lasso at 200 x 2,000, in seconds", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["coverage", "lengths", "speed"])
    parser.add_argument("words", nargs="*")
    parser.add_argument("--sets", type=int, default=400)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--store")
    given = parser.parse_intermixed_args()
    warnings.simplefilter("ignore", bp.ConvergenceWarning)
    show_machine()
    if given.part == "coverage":
        coverage(given.words, given.sets, workers=given.workers, store=given.store)
    else:
        {"lengths": lengths, "speed": speed}[given.part]()
