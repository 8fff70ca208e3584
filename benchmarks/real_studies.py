"""Coverage and speed with strata, entry times, trials, panels, Firth's estimate and filled gaps.

python benchmarks/real_studies.py coverage [--sets N] [--jobs N] [WORD ...]
python benchmarks/real_studies.py speed

Every call has its defaults. Only designs whose names hold one of the words are run. A coefficient's
true value is that of the selected model in the population, on the complete features.
"""

import argparse
import resource
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from common import median_seconds, show, show_machine
from joblib import Parallel, delayed
from scipy.special import expit

import bayes_posi as bp
from bayes_posi.design.imputation import Imputer
from bayes_posi.families.cox import Cox
from bayes_posi.families.logistic import Logistic
from bayes_posi.families.poisson import Poisson
from bayes_posi.families.squares import Squares
from bayes_posi.solvers.maximum_likelihood import maximize

REAL = 5  # features with an effect
COPIES = 100  # of a Cox response, whose pooled fit is the population's to 0.1 standard errors
NEW_ROWS = 5
Rng = np.random.Generator


class Case(NamedTuple):
    """`truth` gives the coefficients on some columns, after any intercept."""

    X: np.ndarray
    y: Any
    options: dict[str, Any]
    truth: Callable[[np.ndarray], np.ndarray]
    mean: Callable[[np.ndarray], np.ndarray] | None = None  # if predictions are checked


def features(rng: Rng, n: int, p: int, size: float) -> tuple[np.ndarray, np.ndarray]:
    """Toeplitz columns, and a linear predictor with coefficients from U(-size, size)."""
    X = rng.standard_normal((n, p))
    for j in range(1, p):
        X[:, j] = 0.5 * X[:, j - 1] + np.sqrt(0.75) * X[:, j]
    return X, X[:, :REAL] @ rng.uniform(-size, size, REAL)


def population(loss: Any, X: np.ndarray, columns: np.ndarray) -> np.ndarray:
    X = np.column_stack([np.ones((len(X), int(loss.has_intercept))), X[:, columns]])
    return maximize(X, loss, np.zeros(X.shape[1])).coef


def plain(
    rng: Rng, family: str, n: int, p: int, size: float, level: float = 0, **options: Any
) -> Case:
    X, eta = features(rng, n, p, size)
    kind = {"gaussian": Squares, "logistic": Logistic, "poisson": Poisson}[family]
    mean, weights = kind.mean(eta + level), np.ones(n)
    if family == "gaussian":
        y = mean + rng.standard_normal(n) * (np.abs(X[:, 0]) + 0.3 if options else 1)
    elif family == "poisson":
        options["exposure"] = weights = rng.lognormal(0, 0.5, n)
        y = rng.poisson(mean * weights)
    else:
        if "trials" in options:
            options["trials"] = weights = rng.integers(1, options["trials"], n)
        y = rng.binomial(weights.astype(int), mean)
    truth = partial(population, kind.of(mean, 1.0 * weights), X)
    return Case(X, y, options | {"family": family}, truth, kind.mean)


def survival(rng: Rng, layout: str) -> Case:
    n = 300 if layout == "matched sets" else 200
    X, eta = features(rng, n, 30, 0.7)
    strata = np.arange(n) // {"strata": 40, "matched sets": 3}.get(layout, n)
    shifts = rng.standard_normal(n)[strata]
    entry = rng.exponential(0.7, n) * np.exp(0.4 * X[:, 0]) * (layout == "entry")
    if layout == "matched sets":
        risks = (eta + rng.gumbel(size=(COPIES + 1, n))).reshape(-1, 3)
        times, events = (
            np.ones((COPIES + 1, n)),
            (risks == risks.max(axis=1)[:, None]).reshape(-1, n),
        )
    else:  # the cumulative hazard is t squared
        due = np.sqrt(entry**2 + rng.exponential(np.exp(-eta - shifts), (COPIES + 1, n)))
        lost = entry + rng.exponential(2, due.shape)
        times, events = np.minimum(due, lost), due < lost
    pooled = Cox.of(
        np.column_stack([times[1:].ravel(), events[1:].ravel()]),
        strata=(strata + n * np.arange(COPIES)[:, None]).ravel(),
        entry=np.tile(entry, COPIES),
    )
    options = {"entry": entry} if layout == "entry" else {"strata": strata}
    truth = partial(population, pooled, np.tile(X, (COPIES, 1)))
    seen = X + shifts[:, None] * (layout != "entry")  # confounded by the strata
    return Case(seen, (times[0], events[0]), options | {"family": "cox"}, truth)


def panel(rng: Rng, units: int, periods: int, ways: int) -> Case:
    """With `ways` of clustering, noise and features are shared along those."""
    unit, period = np.indices((units, periods)).reshape(2, -1)

    def shared(values: np.ndarray) -> np.ndarray:
        grid = values.reshape(units, periods, -1)
        if ways:
            grid = grid.cumsum(axis=1) / np.sqrt(periods / 3)
        if ways == 2:
            loadings = np.random.default_rng(0).standard_normal((units, 1, 1))
            grid = grid + 0.7 * loadings * rng.standard_normal((periods, grid.shape[2]))
        return grid.reshape(values.shape)

    X = shared(features(rng, len(unit), 30, 0)[0])
    mean = X[:, :REAL] @ rng.uniform(-0.5, 0.5, REAL)
    effects = rng.standard_normal(units)[unit] + rng.standard_normal(periods)[period]
    y = mean + 2 * effects + shared(rng.standard_normal(len(unit)))
    grid = X.reshape(units, periods, -1)
    grid = grid - grid.mean(axis=0)
    within = (grid - grid.mean(axis=1)[:, None]).reshape(X.shape)
    options = {"absorb": [unit, period], "cluster": [unit, period][:ways] or None}
    return Case(X + effects[:, None], y, options, lambda a: np.linalg.lstsq(within[:, a], mean)[0])


def with_gaps(rng: Rng, family: str, cause: str, n: int = 400, p: int = 15) -> Case:
    """15% of the cells are missing. The first feature has no gaps if it decides them."""
    case = plain(rng, family, n, p, 0.5 if family == "gaussian" else 1.0)
    driver = {"random": np.zeros(n), "a feature": case.X[:, 0], "y": case.y}[cause]
    odds = expit(2 * (driver - driver.mean()) / (driver.std() or 1) - 1)
    chances = np.outer(odds, np.arange(p) >= (cause == "a feature"))
    X = np.where(rng.random((n, p)) < 0.15 * chances / chances.mean(), np.nan, case.X)
    return case._replace(X=X, options=case.options | {"missing": "impute"}, mean=None)


def gappy(case: Case, rng: Rng) -> Case:
    X = np.where(rng.random(case.X.shape) < 0.15, np.nan, case.X)
    return case._replace(X=X, options=case.options | {"missing": "impute"})


DESIGNS: dict[str, Callable[[Rng], Case]] = {
    **{name: partial(survival, layout=name) for name in ("strata", "entry", "matched sets")},
    "trials": lambda rng: plain(rng, "logistic", 60, 30, 0.4, trials=20),
    "exposure": lambda rng: plain(rng, "poisson", 150, 30, 0.4),
    "firth": lambda rng: plain(rng, "logistic", 100, 30, 1.5, -1.5, estimator="firth"),
    "absorb": partial(panel, units=60, periods=3, ways=0),
    "absorb, clusters": partial(panel, units=50, periods=5, ways=1),
    "absorb, two-way clusters": partial(panel, units=30, periods=20, ways=2),
    "linear, 100 x 200": lambda rng: plain(rng, "gaussian", 100, 200, 1.0),
    "linear, robust": lambda rng: plain(rng, "gaussian", 150, 30, 0.5, errors="robust"),
    "linear, holdback": lambda rng: plain(rng, "gaussian", 150, 30, 0.5)._replace(
        options={"holdback": 0.2}
    ),
    **{
        f"gaps by {cause}, {family}": partial(with_gaps, family=family, cause=cause)
        for cause in ("random", "a feature", "y")
        for family in ("gaussian", "logistic")
    },
    "gaps within units": lambda rng: gappy(panel(rng, 50, 5, 1), rng),
    "gaps within strata": lambda rng: gappy(survival(rng, "strata"), rng),
    "gaps by random, 100 x 200": partial(
        with_gaps, family="gaussian", cause="random", n=100, p=200
    ),
}


def replication(name: str, seed: int) -> list[dict[str, Any]]:
    """A row for each interval, and one for the data set."""
    warnings.simplefilter("ignore")
    case = DESIGNS[name](rng := np.random.default_rng([seed, *name.encode()]))
    try:
        result = bp.infer(case.X, case.y, **case.options)
    except bp.InputError:
        return [{"kind": "refused", "value": True, "seed": seed}]
    active, noted = result.selection.active_set, any("goes with the r" in n for n in result.notes)
    coef, table = case.truth(active), result.summary()
    slopes = coef[len(coef) - len(active) :]
    hits = (table["lower"] <= slopes) & (slopes <= table["upper"])
    rows = [("refused", False), ("noted", noted)]
    rows += [("true" if j < REAL else "false", hit) for j, hit in zip(active, hits, strict=True)]
    if case.mean:
        new = features(rng, NEW_ROWS, case.X.shape[1], 0)[0]
        found, mean = result.predict(new), case.mean(coef[0] + new[:, active] @ coef[1:])
        rows += [("predicted", hit) for hit in (found["lower"] <= mean) & (mean <= found["upper"])]
    if "missing" in case.options and not seed % 4:
        rows += [("length / dropped", ratio) for ratio in _over_dropping(case, table)]
    return [{"kind": kind, "value": value, "seed": seed} for kind, value in rows]


def _over_dropping(case: Case, table: pd.DataFrame) -> pd.Series:
    """The ratio of the lengths, for each feature that is selected both ways."""
    try:
        other = bp.infer(case.X, case.y, **case.options | {"missing": "drop"}).summary()
    except bp.InputError:
        return pd.Series()
    return ((table["upper"] - table["lower"]) / (other["upper"] - other["lower"])).dropna()


def coverage(words: list[str], sets: int, jobs: int) -> None:
    for name in (name for name in DESIGNS if any(word in name for word in words or [""])):
        runs = Parallel(jobs)(delayed(replication)(name, seed) for seed in range(sets))
        found, row = pd.DataFrame([row for run in runs for row in run]), {}
        for kind, part in found.groupby("kind", sort=False):
            values = part["value"].astype(float)
            # The intervals of one data set go together.
            error = np.linalg.norm((values - values.mean()).groupby(part["seed"]).sum()) / len(part)
            row[kind] = f"{values.mean():.3f} ({error:.3f}) of {len(part)}"
            row |= {kind: f"{values.median():.2f} of {len(part)}"} if "length" in kind else {}
        show(name, [row])


def speed() -> None:
    rng, (unit, period) = np.random.default_rng(0), np.indices((30_000, 5)).reshape(2, -1)
    X, mean = features(rng, len(unit), 50, 0.1)
    y = mean + rng.standard_normal(30_000)[unit] + rng.standard_normal(len(unit))
    for errors in ({}, {"cluster": unit}):
        ways = {"no effects": None, "units": unit, "units and periods": [unit, period]}
        jobs = {name: partial(bp.lasso, X, y, absorb=way, **errors) for name, way in ways.items()}
        times = median_seconds(jobs, repeats=1)
        rows = [
            {"absorb": k, "seconds": v, "ratio": v / times["no effects"]} for k, v in times.items()
        ]
        show(f"30,000 units by 5 periods, 50 features{', clustered' * bool(errors)}", rows)
    print(f"Peak GB: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f}")

    X, mean = features(rng, 1000, 200, 0.5)
    y, gappy = mean + rng.standard_normal(1000), np.where(rng.random(X.shape) < 0.15, np.nan, X)
    jobs = {
        "imputing": lambda: Imputer.of(gappy).filled(gappy),
        "lasso": partial(bp.lasso, X, y),
        "lasso, lam given": partial(bp.lasso, X, y, lam=0.1),
    }
    times = median_seconds(jobs)
    ratio = times["imputing"] / (times["lasso"] - times["lasso, lam given"])
    show("1,000 x 200 with 15% missing", [times | {"imputing / cross-validation": ratio}])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["coverage", "speed"])
    parser.add_argument("words", nargs="*")
    parser.add_argument("--sets", type=int, default=400)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_intermixed_args()
    show_machine()
    if arguments.part == "speed":
        speed()
    else:
        coverage(arguments.words, arguments.sets, arguments.jobs)
