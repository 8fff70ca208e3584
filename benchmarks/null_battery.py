"""How often null p-values are small, for each option, on small, unbalanced and rare designs.

python benchmarks/null_battery.py [--sets N] [WORD ...]

Only cells whose names hold one of the words are run. A new option joins as a row of `OPTIONS`. A
cell passes if at most 6.5% of its p-values are under .05 and 0.3% under .001, or else if that is so
of those which come with no warning. A share within 2.5 standard errors of its limit may be chance.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from common import show, show_machine
from joblib import Parallel, delayed
from scipy import special, stats

import bayes_posi as bp

LEVELS, LIMITS = (0.05, 0.01, 0.001), {0.05: 0.065, 0.001: 0.003}
WARNINGS = ("rests on", "few clusters", "are few for", "are separated", "say almost nothing")


class Layout(NamedTuple):
    """`tested` is how many rows or clusters have the feature d; 0 for a continuous d."""

    sizes: tuple[int, ...]
    tested: int
    levels: int = 2

    @property
    def clustered(self) -> bool:
        return max(self.sizes) > 1


UNEQUAL = tuple(np.round(np.geomspace(2, 40, 40)).astype(int))
LAYOUTS = {
    "20 rows": Layout((1,) * 20, 0),
    "2 of 100 rows": Layout((1,) * 100, 2),
    "7 of 100 rows": Layout((1,) * 100, 7),
    "15 of 100 rows": Layout((1,) * 100, 15),
    "40 of 100 rows": Layout((1,) * 100, 40),
    "8 clusters": Layout((10,) * 8, 0),
    "4 of 8 clusters": Layout((10,) * 8, 4),
    "six levels, 12 clusters": Layout((15,) * 12, 0, 6),
    "2 of 30 clusters": Layout((6,) * 30, 2),
    "7 of 30 clusters": Layout((6,) * 30, 7),
    "24 clusters": Layout((8,) * 24, 0),
    "15 of 40 unequal clusters": Layout(UNEQUAL, 15),
}
ROBUST = {"errors": "robust"}
OPTIONS: dict[str, dict[str, Any]] = {
    "linear": {},
    "linear, robust": ROBUST,
    "linear, weights": {**ROBUST, "sample_weight": True},
    "linear, holdback": {**ROBUST, "holdback": 0.2},
    "linear, groups": {**ROBUST, "groups": [["x1", "x2"]]},
    "linear, missing rows": {**ROBUST, "missing": "drop"},
    "linear, no intercept": {**ROBUST, "intercept": False},
    "treatment": {**ROBUST, "treatment": "d"},
    "logistic": {"family": "logistic"},
    "logistic, robust": {**ROBUST, "family": "logistic"},
    "logistic, one step": {**ROBUST, "family": "logistic", "estimator": "one_step"},
    "poisson": {"family": "poisson"},
    "poisson, robust, offset": {**ROBUST, "family": "poisson", "offset": True},
    "cox": {"family": "cox"},
    "cox, robust": {**ROBUST, "family": "cox"},
    "linear, formula": {**ROBUST, "formula": "y ~ d + x1 * x2 + ns(x3, df=3) + x4"},
    "linear, filled gaps": {**ROBUST, "missing": "impute"},
    "linear, absorbed": {"absorb": True},
    "linear, robust, absorbed": {**ROBUST, "absorb": True},
    "treatment, absorbed": {**ROBUST, "treatment": "d", "absorb": True},
    "linear, two-way clusters": {**ROBUST, "crossed": True},
    "logistic, trials": {"family": "logistic", "trials": True},
    "logistic, robust, trials": {**ROBUST, "family": "logistic", "trials": True},
    "logistic, firth": {"family": "logistic", "estimator": "firth"},
    "poisson, exposure": {"family": "poisson", "exposure": True},
    "cox, strata": {"family": "cox", "strata": True},
    "cox, robust, entry": {**ROBUST, "family": "cox", "entry": True},
}


def _counts(noise: np.ndarray, offset: Any) -> np.ndarray:
    return stats.poisson.ppf(special.ndtr(noise), 2 * np.exp(offset))


OUTCOMES: dict[str, Callable[[np.ndarray, Any], Any]] = {
    "gaussian": lambda noise, _: noise,
    "logistic": lambda noise, _: noise > 0.5,
    "poisson": _counts,
    "cox": lambda noise, _: np.c_[(due := -special.log_ndtr(noise)).clip(max=1.2), due < 1.2],
}


def null_data(layout: Layout, options: dict[str, Any], rng: np.random.Generator) -> tuple[Any, ...]:
    """X, a response that depends on none of it, and the options. Clusters share half the noise."""
    codes = np.repeat(np.arange(count := len(layout.sizes)), layout.sizes)

    def shared() -> np.ndarray:
        return (rng.standard_normal(count)[codes] + rng.standard_normal(len(codes))) / np.sqrt(2)

    X = pd.DataFrame({name: shared() for name in ("d", "x1", "x2", "x3", "x4")})
    if layout.tested:
        X["d"] = 1.0 * (rng.permutation(count) < layout.tested)[codes]
    if layout.levels > 2:
        X["d"] = pd.Categorical(np.argsort(np.argsort(X["d"])) % layout.levels)
    options = options | {"cluster": codes} if layout.clustered else dict(options)
    if options.get("sample_weight"):
        options["sample_weight"] = rng.lognormal(0, 0.7, len(X))
    if options.get("offset"):
        options["offset"] = rng.normal(0, 0.3, len(X))
    if options.get("missing"):
        gaps = rng.integers(len(X), size=len(X) // 5 if options["missing"] == "impute" else None)
        X.loc[gaps, "x4"] = np.nan
    if options.get("exposure"):
        options["exposure"] = rng.lognormal(0, 0.3, len(X))
    noise, periods = shared(), np.arange(len(X)) % 5
    offset = options.get("offset", np.log(options.get("exposure", 1)))
    y = OUTCOMES[options.get("family", "gaussian")](noise, offset)
    if options.get("absorb"):
        options["absorb"], y = periods, y + periods
    if options.pop("crossed", False):
        options["cluster"] = [options.get("cluster", codes // 2), weeks := np.arange(len(X)) % 10]
        X["x1"], y = X["x1"] + rng.standard_normal(10)[weeks], y + rng.standard_normal(10)[weeks]
    if options.get("trials"):
        options["trials"] = rng.integers(1, 5, len(X))
        y = stats.binom.ppf(special.ndtr(noise), options["trials"], 0.3)
    if options.get("strata"):
        options["strata"], y[:, 0] = periods, y[:, 0] * (1 + periods)
    if options.get("entry"):  # the hazard is constant, so a row's clock may start at any time
        options["entry"] = rng.random(len(X))
        y[:, 0] += options["entry"]
    return X, y, options


def p_values(X: pd.DataFrame, y: Any, options: dict[str, Any], seed: int) -> Iterator[tuple]:
    """For each test: its name, its p-value, and whether its result warns.

    d is kept by design, and the others at a penalty that lets in about one of them.
    """
    if "treatment" in options:
        results = {"double_selection": bp.double_selection(X, y, **options)}
    else:
        select = bp.group_lasso if "groups" in options else bp.lasso
        spread = {"logistic": 0.46, "poisson": 1.4, "cox": 0.84}.get(options.get("family"), 1.0)
        options = options | {
            "lam": 1.4 * spread / np.sqrt(np.sum(options.get("trials", len(X)))),
            "seed": seed,
        }
        data = (options.pop("formula"), X.assign(y=y)) if "formula" in options else (X, y)
        selection = select(*data, penalty_weights={"d": 0}, **options)
        if "holdback" in options:
            results = {"carved": bp.carved(selection), "split": bp.split(selection)}
        else:
            results = {"polyhedral": bp.polyhedral(selection, given="signs")}
            if not seed % 8 and "groups" not in options:  # it costs far more than the rest
                results["calibrated"] = bp.calibrated(selection, seed=seed)
    for method, result in results.items():
        warns = any(words in note for words in WARNINGS for note in result.notes)
        for name, p_value in result.summary()["p_value"].items():
            yield method, p_value, warns and (name.startswith("d") or _names(result, name))
        if method in ("polyhedral", "split") and X["d"].dtype == "category":
            yield "group_test", result.group_test("d").p_value, warns


def _names(result: bp.Result, name: str) -> bool:
    """Whether a warning is about this feature, or about all of them."""
    notes = [note for note in result.notes if any(words in note for words in WARNINGS)]
    return any(repr(name) in note or "'" not in note for note in notes)


def run_cell(option: str, layout: str, sets: int) -> pd.DataFrame:
    found = []
    for seed in range(sets):
        rng = np.random.default_rng([seed, *(option + layout).encode()])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bp.ConvergenceWarning)
            try:
                found += p_values(*null_data(LAYOUTS[layout], OPTIONS[option], rng), seed)
            except bp.InputError:
                found.append(("refused", np.nan, True))
    return pd.DataFrame(found, columns=["test", "p", "warned"]).assign(option=option, layout=layout)


def shares(tests: pd.DataFrame) -> dict[str, Any]:
    silent = tests["p"][~tests["warned"]]
    row = {"p-values": len(tests), **{f"< {a}": (tests["p"] < a).mean() for a in LEVELS}}
    row |= {"warned": tests["warned"].mean()}
    row |= {f"silent < {a}": (silent < a).mean() for a in LIMITS}
    excess = max(
        ((silent < a).sum() - limit * len(silent)) / np.sqrt(limit * max(len(silent), 1))
        for a, limit in LIMITS.items()
    )
    return row | {"verdict": "pass" if excess <= 0 else "near" if excess < 2.5 else "FAIL"}


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("words", nargs="*")
    parser.add_argument("--sets", type=int, default=400, help="data sets a cell")
    parser.add_argument("--workers", type=int, default=-1)
    arguments = parser.parse_args()
    cells = [
        (option, layout)
        for option in OPTIONS
        for layout in LAYOUTS
        # Clusters make the errors robust, so the other options would repeat those cells.
        if "errors" in OPTIONS[option] or not LAYOUTS[layout].clustered
        if any(word in f"{option}: {layout}" for word in arguments.words or [""])
    ]
    jobs = (delayed(run_cell)(*cell, arguments.sets) for cell in cells)
    found = pd.concat(Parallel(arguments.workers)(jobs))
    refused, found = found[found["test"] == "refused"], found[found["test"] != "refused"]
    for keys in (["option", "layout"], ["option"], ["layout"], ["test"]):
        rows = [
            dict(zip(keys, k, strict=True)) | shares(v) for k, v in found.groupby(keys, sort=False)
        ]
        show(f"By {' and '.join(keys)}", rows)
    print(f"\nData sets refused, of {arguments.sets} a cell")
    print(refused.groupby(["option", "layout"], sort=False).size().to_string())


if __name__ == "__main__":
    show_machine()
    main()
