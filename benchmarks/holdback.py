"""What a holdback gives, and what it costs.

python benchmarks/holdback.py [main rare regions tuned families again again_tuned ...]

`--share 0.1` runs that share of the data sets. Coverage has its standard error in brackets. Each
row also goes to standard error as soon as it is done.
"""

import argparse
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import count, islice
from typing import Any, NamedTuple

import numpy as np
from common import show, show_machine
from scipy import stats

import bayes_posi as bp
from bayes_posi.core.selection import held_back_problem_of, provenance_of
from bayes_posi.design.added_noise import noise_generator
from bayes_posi.families.by_name import FAMILIES
from bayes_posi.pivots.carved_pivot import CarvedPivot
from bayes_posi.studies.responses import cluster_codes, draw_noise, shared
from bayes_posi.studies.scenarios import DESIGNS

FIXED_LAM = {"identity": 0.22, "toeplitz": 0.22, "exponential_decay": 0.22, "equicorrelated": 0.14}
HOLDBACK = 0.2
WIDER = 1 / np.sqrt(1 - HOLDBACK)  # the noise that the selector sees, and so its penalty
RARE = {  # the true z of ten features, and the z that the penalty asks for
    "no effects, cut 3.5": (0.0, 3.5),
    "no effects, cut 3.9": (0.0, 3.9),
    "z = 1.5, cut 3.5": (1.5, 3.5),
    "z = 2, cut 3.9": (2.0, 3.9),
}
share = 1.0


class Trial(NamedTuple):
    selection: bp.Selection
    coef: np.ndarray
    target: np.ndarray


@cache
def design_root(design: str, p: int) -> np.ndarray:
    lags = np.abs(np.subtract.outer(range(p), range(p)))
    covariance = DESIGNS[design] ** (np.minimum(lags, 1) if design == "equicorrelated" else lags)
    return np.linalg.cholesky(np.linalg.inv(covariance) if "decay" in design else covariance)


def features(
    rng: np.random.Generator,
    design: str = "toeplitz",
    n: int = 100,
    p: int = 200,
    size: float = 1.0,
    codes: Any = None,
) -> tuple[np.ndarray, np.ndarray]:
    X = shared(rng.standard_normal((n, p)), codes, rng) @ design_root(design, p).T
    return X, np.r_[rng.uniform(-size, size, 5), np.zeros(p - 5)]


def linear(
    seed: int,
    design: str = "toeplitz",
    select: Callable[..., bp.Selection] = bp.lasso,
    noise: str = "normal",
    shape: dict | None = None,
    **options: Any,
) -> Trial:
    rng, codes = np.random.default_rng([1, seed]), options.get("cluster")
    X, coef = features(rng, design, codes=codes, **shape or {})
    y = X @ coef + draw_noise(noise, X[:, np.abs(coef).argmax()], codes, rng)
    selection = select(X, y, seed=seed, **{"holdback": HOLDBACK} | options)
    return Trial(selection, coef, provenance_of(selection).model.target_at(X @ coef))


def rare_selection(seed: int, z: float, cut: float, n: int = 200, p: int = 300) -> Trial:
    """Responses are drawn, each with its own added noise, until one has a feature past the cut."""
    rng, lam = np.random.default_rng([2, seed]), WIDER * cut / np.sqrt(n)
    X, coef = stats.zscore(rng.standard_normal((n, p))), z / np.sqrt(n) * (np.arange(p) < 10)
    while True:
        y, own_seed = X @ coef + rng.standard_normal(n), int(rng.integers(2**31))
        noisy = y + np.sqrt(WIDER**2 - 1) * noise_generator(own_seed).standard_normal(n)
        if np.abs(noisy @ X).max() > n * lam:
            selection = bp.lasso(X, y, lam=lam, sigma=1, holdback=HOLDBACK, seed=own_seed)
            assert selection.selected
            return Trial(selection, coef, provenance_of(selection).model.target_at(X @ coef))


def of_family(seed: int, family: str, lam: float | str, **shape: Any) -> Trial:
    rng, kind = np.random.default_rng([3, seed]), FAMILIES[family]
    X, coef = features(rng, **shape)
    truth = kind.population(X @ coef, np.ones(len(X)), np.zeros(len(X)), kind.usual_rate)
    y = truth.draw(rng.standard_normal(len(X)), rng)
    selection = bp.lasso(X, y, family=family, lam=lam, holdback=HOLDBACK, seed=seed)
    model = provenance_of(selection).model
    return Trial(selection, coef, model.in_users_units(model.maximum("", truth.loss).coef))


def trials(make: Callable[[int], Trial], data_sets: int, refused: list[str]) -> Iterator[Trial]:
    """So many that select something."""

    def stream() -> Iterator[Trial]:
        for seed in count():
            try:
                trial = make(seed)
            except bp.InputError as error:
                refused.append(str(error))
                continue
            if trial.selection.selected:
                yield trial

    return islice(stream(), max(3, round(share * data_sets)))


def rate(hits: list[np.ndarray]) -> str:
    """Pooled over features, with a standard error that takes the data sets as the units."""
    totals, sizes = np.array([(np.sum(own), np.size(own)) for own in hits]).T
    if not sizes.any():
        return "-"
    mean = totals.sum() / sizes.sum()
    return f"{mean:.3f} ({np.linalg.norm(totals - mean * sizes) / sizes.sum():.3f})"


def pivot_at_truth(trial: Trial, k: int) -> float:
    pivot = CarvedPivot.of(*held_back_problem_of(trial.selection))
    moved = replace(pivot, estimate=pivot.estimate - trial.target)
    row = moved.table(np.eye(len(trial.target))[[k]], 0.05).iloc[0]
    return row["p_value"] / 2 if row["median_unbiased"] < 0 else 1 - row["p_value"] / 2


def intervals(title: str, cells: dict, data_sets: int, pivots: bool = False) -> None:
    rows, rng = [], np.random.default_rng(0)
    for name, make in cells.items():
        seen, refused, start = defaultdict(list), [], time.process_time()
        for trial in trials(make, data_sets, refused):
            true, length = trial.coef[trial.selection.active_set] != 0, {}
            for method in (bp.naive, bp.carved, bp.split):
                lower, upper = method(trial.selection).summary().to_numpy().T[1:3]
                covers = (lower <= trial.target) & (trial.target <= upper)
                length[label := method.__name__] = upper - lower
                seen[f"{label} true"].append(covers[true])
                seen[f"{label} false"].append(covers[~true])
                seen[f"{label} length"].extend(length[label] / length["naive"])
                seen[f"{label} found"].append(np.sum(true & (lower * upper > 0)))
            seen["over split"].extend(length["carved"] / length["split"])
            if pivots:  # one feature a data set, so that they are independent
                seen["pivots"].append(pivot_at_truth(trial, rng.integers(len(true))))
        row = {"cell": name, "selected": len(seen["over split"]) / len(seen["carved true"])}
        for label in ("carved", "split"):
            row |= {f"{label} true": rate(seen[f"{label} true"])}
            row |= {f"{label} false": rate(seen[f"{label} false"])}
            row |= {f"{label} / naive": np.median(seen[f"{label} length"])}
            row |= {f"{label} found": np.mean(seen[f"{label} found"])}
        row |= {"most / split": max(seen["over split"]), "naive false": rate(seen["naive false"])}
        if pivots:
            row["KS p"] = stats.kstest(seen["pivots"], "uniform").pvalue
        rows.append(row | {"refused": len(refused), "seconds": time.process_time() - start})
        print(rows[-1], *refused[:1], file=sys.stderr)
    show(f"{title}: {max(3, round(share * data_sets))} data sets that select something", rows)


MAIN = {
    design: partial(linear, design=design, lam=WIDER * lam, sigma=1)
    for design, lam in FIXED_LAM.items()
}
RARE_CELLS = {name: partial(rare_selection, z=z, cut=cut) for name, (z, cut) in RARE.items()}


def main() -> None:
    intervals("A fixed penalty and a known sigma", MAIN, 1000, pivots=True)


def rare() -> None:
    intervals("Rare selections at 200 x 300", RARE_CELLS, 1000, pivots=True)


def regions() -> None:
    """Of all the selected features, and of a random pair. Only on two axes is "hpd" quick."""
    rows, rng = [], np.random.default_rng(0)
    for name, make in (MAIN | dict(list(RARE_CELLS.items())[1::2])).items():
        seen, start = defaultdict(list), time.process_time()
        for number, (selection, _, target) in enumerate(trials(make, 300, [])):
            result, everything = bp.carved(selection), np.arange(len(target))
            scopes = {"all": everything}
            if name in MAIN:
                scopes["pair"] = rng.permutation(everything)[:2]
            for scope, chosen in scopes.items():
                slow = scope == "all" and number % 3
                for shape in ("ellipsoid", "hpd")[: 1 if slow else 2]:
                    region = result.region([selection.selected[k] for k in chosen], shape=shape)
                    seen[f"{scope} {shape}"].append(region.contains(target[chosen]))
        seconds = time.process_time() - start
        rows.append({"cell": name, **{k: rate(seen[k]) for k in sorted(seen)}, "seconds": seconds})
        print(rows[-1], file=sys.stderr)
    show("Joint regions of carved", rows)


def tuned() -> None:
    cells = {design: partial(linear, design=design) for design in FIXED_LAM}
    intervals("cv1se, and sigma estimated", cells, 120)


def families() -> None:
    logistic, cox = (partial(of_family, family=name) for name in ("logistic", "cox"))
    cells = {
        "logistic 200 x 50": partial(logistic, lam=WIDER * 0.06, n=200, p=50),
        "logistic 300 x 50, strong": partial(logistic, lam=WIDER * 0.05, n=300, p=50, size=2),
        "logistic 200 x 400": partial(logistic, lam=WIDER * 0.07, n=200, p=400, size=1.5),
        "Cox 200 x 40": partial(cox, lam=WIDER * 0.09, n=200, p=40),
        "Poisson 200 x 50": partial(of_family, family="poisson", lam=0.2, n=200, p=50, size=0.4),
    }
    intervals("Families at a fixed penalty", cells, 200)
    cells = {
        "logistic 200 x 50": partial(logistic, lam="cvmin", n=200, p=50),
        "Cox 200 x 40": partial(cox, lam="cvmin", n=200, p=40),
    }
    intervals("Families with cvmin", cells, 150)


def again() -> None:
    """The lowest cell of `families`, on more data sets that are new."""
    cox = partial(of_family, family="cox", lam=WIDER * 0.09, n=200, p=40)
    intervals("Cox at a fixed penalty", {"200 x 40": lambda seed: cox(seed + 10**4)}, 800)


def again_tuned() -> None:
    """The lowest cross-validated cell of `families`, on more data sets that are new."""
    cox = partial(of_family, family="cox", lam="cvmin", n=200, p=40)
    intervals("Cox with cvmin", {"200 x 40": lambda seed: cox(seed + 10**4)}, 300)


def errors() -> None:
    wide = partial(linear, shape={"n": 400, "p": 50})
    cells = {
        "unequal variances 400 x 50": partial(wide, noise="unequal", errors="robust", lam=0.1),
        "40 clusters of 10": partial(wide, cluster=cluster_codes(40, 400), lam=0.18),
    }
    intervals("Robust errors", cells, 120)


def selectors() -> None:
    known = partial(linear, sigma=1, shape={"p": 50})
    cells = {
        "stepwise": partial(known, select=bp.stepwise, steps=6),
        "marginal_screening": partial(known, select=bp.marginal_screening, k=6),
        "sqrt_lasso": partial(known, select=bp.sqrt_lasso),
        "thresholded_lasso": partial(known, select=bp.thresholded_lasso, lam=0.12, threshold=0.05),
    }
    intervals("Other selectors at 100 x 50", cells, 100, pivots=True)


def cost() -> None:
    """The penalty grows with the noise that the selector sees, as cross-validation's would."""
    rows = []
    for design in ("toeplitz", "equicorrelated"):
        for holdback in (0.0, 0.05, 0.1, 0.2, 0.3, 0.5):
            lam, seen = FIXED_LAM[design] / np.sqrt(1 - holdback), defaultdict(list)
            make = partial(linear, design=design, lam=lam, sigma=1, holdback=holdback)
            for selection, coef, _ in map(make, range(max(3, round(share * 150)))):
                true = coef[selection.active_set] != 0
                method = bp.carved if holdback else partial(bp.polyhedral, given="signs")
                found, naive = method(selection).summary(), bp.naive(selection).summary()
                seen["real selected"].append(true.sum())
                seen["false selected"].append(np.sum(~true))
                seen["real confirmed"].append(np.sum(true & (found["p_value"] < 0.05)))
                ours, plain = (np.diff(t.to_numpy()[:, 1:3])[:, 0] for t in (found, naive))
                seen["length"].extend(ours / plain)
            low, median, high = np.quantile(seen.pop("length"), [0.1, 0.5, 0.9])
            row = {"design": design, "holdback": holdback} | {k: np.mean(seen[k]) for k in seen}
            rows.append(row | {"/ naive: 10%": low, "median": median, "90%": high})
    show("Of five real effects; with no holdback the intervals are polyhedral's", rows)


if __name__ == "__main__":
    parts = (main, rare, regions, tuned, families, again, again_tuned, errors, selectors, cost)
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=list(by_name))
    parser.add_argument("--share", type=float, default=1.0)
    arguments = parser.parse_args()
    share = arguments.share
    show_machine()
    for name in arguments.parts:
        by_name[name]()
