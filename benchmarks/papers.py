"""The papers' tables and figures, rerun.

python benchmarks/papers.py NAME...

The replications are kept in studies.db, so a run that is stopped resumes.
"""

import sys
from functools import partial
from itertools import product

import numpy as np
from common import show, show_machine, show_study
from joblib import Parallel, delayed
from scipy.special import comb

import bayes_posi as bp

study = partial(bp.study, replications=200, store="studies.db", progress=sys.stderr.isatty())
PLAIN = {"intercept": False, "standardize": False}
DESIGNS = {"I": "identity", "T": "toeplitz", "ED": "exponential_decay", "EC": "equicorrelated"}
# Min and Zhou's chains hardly ever changed a sign, so their tables are given the signs.
SAMPLED = {"given": "signs", "plugins": 512}
LEE = {"method": "polyhedral", "given": "signs"}
INTERVALS = ["power", "coverage", "coverage_true", "coverage_false", "mean_length", "failed"]


def min_zhou_1() -> None:
    methods: dict[str, dict] = {"1": {"method": "oracle", **SAMPLED}}
    for letter, mean_set in {"A": "selected", "S": "stein"}.items():
        options = SAMPLED | {"mean_set": mean_set}
        methods[f"2{letter}"] = options | {"method": "plug_in"}
        methods[f"3{letter}"] = options | {"method": "randomized"}
        methods[f"4{letter}"] = options | {"method": "conservative", "plugins": 20, "draws": 500}
    scenarios = [bp.Scenario(design=DESIGNS[k], name=k) for k in ("I", "T", "ED")]
    found = study(scenarios, n=50, p=100, options=PLAIN, methods=methods)
    show_study(found, INTERVALS)
    rows = []
    for k, part in found.intervals.query("method == '3A'").groupby("cell"):
        sizes = part.groupby("replication")["true"].transform("size")
        real = part[part["true"]]
        sums = real.groupby("replication")["covered"].agg(["sum", "size"])
        sums = sums.reindex(range(200), fill_value=0).to_numpy()
        hits, counts = np.random.default_rng(0).choice(sums, (10_000, 20)).sum(axis=1).T
        low, high = np.quantile(hits / counts, [0.025, 0.975])
        few = real["covered"].groupby(sizes <= 5).mean()
        rows.append(
            {"design": scenarios[k].name, "up to 5 selected": few[True], "more": few[False]}
            | {"20 data sets, 2.5%": low, "97.5%": high}
        )
    show("Coverage of real effects by 3A, and its range over resamples of the paper's size", rows)


def min_zhou_2_to_4() -> bp.Study:
    cells = [(k, "first") for k in DESIGNS] + [("T", "spread"), ("ED", "spread")]
    scenarios = [
        bp.Scenario(design=DESIGNS[k], n=n, p=2 * n, placement=place, name=f"{n} {k} {place}")
        for n in (100, 200)
        for k, place in cells
    ]
    methods = {
        "randomized": SAMPLED | {"regions": ["l2", "linf"]},
        "Lee": LEE | {"regions": "box"},
    }
    return study(scenarios, options=PLAIN, methods=methods)


def min_zhou_regions(scope: str) -> None:
    found = min_zhou_2_to_4()
    for shape in ("l2", "linf", "box"):
        metrics = [f"{scope}_{shape}_{m}" for m in ("coverage", "power", "diameter", "volume")]
        show_study(found, metrics)


def lee_sides(scenario: bp.Scenario, seed: int) -> list[float]:
    """Pairs of real effects whose sides both leave out 0, all such pairs, and so for all sides."""
    X, coef, y = scenario._draw(np.random.default_rng(seed))
    selection = scenario._select(X, y, seed)
    p_values = bp.polyhedral(selection, given="signs").summary()["p_value"].to_numpy()
    real, size = p_values[coef[selection.active_set] != 0], len(p_values)
    every = size > 0 and np.all(p_values * size < 0.05)
    return [comb(np.sum(real < 0.025), 2), comb(len(real), 2), every, size > 0]


def min_zhou_lee_power() -> None:
    """A box leaves out the origin if any side leaves out 0. This counts those where all do."""
    rows = []
    for n, k in product((100, 200), ("T", "ED", "EC")):
        scenario = bp.Scenario(design=DESIGNS[k], n=n, p=2 * n, options=PLAIN)
        counts = Parallel(-1)(delayed(lee_sides)(scenario, seed) for seed in range(200))
        both, pairs, every, boxes = np.sum(counts, axis=0)
        rows.append({"n": n, "design": k, "pairs": both / pairs, "all": every / boxes})
    show("The share of Lee's boxes in which every side leaves out 0", rows)


def min_zhou_figure_5() -> None:
    """Of their 20 penalties, the first selects nothing and the last is 0."""
    scenarios = [
        bp.Scenario(design=DESIGNS[k], lam_share=1 - (index - 1) / 19, name=f"{k} {index}")
        for k in ("I", "T", "ED")
        for index in (2, 4, 7, 10, 13, 15, 17, 18, 19)
    ]
    found = study(scenarios, n=50, p=100, options=PLAIN, methods={"randomized": SAMPLED})
    show_study(found, ["coverage", "selected", "failed"])


def liu(p: int, cells: list[tuple[float, float]], methods: dict[str, object]) -> None:
    scenarios = [bp.Scenario(signal=s, lam=lam, name=f"signal {s}, lam {lam}") for s, lam in cells]
    methods = {
        "naive": "naive",
        "Bonferroni": {"method": "simultaneous", "kind": "bonferroni"},
        **methods,
        "active set": "polyhedral",
        "signs": LEE,
    }
    found = study(scenarios, design="identity", p=p, options=PLAIN, methods=methods, alpha=0.1)
    show_study(found, ["coverage", "median_length", "infinite", "failed"])


def review_3() -> None:
    """One fixed X, and figures given the three true features, alone or with one more."""
    rng = np.random.default_rng(0)
    X = np.sqrt(0.2) * rng.standard_normal((40, 14)) + np.sqrt(0.8) * rng.standard_normal((40, 1))
    methods = {
        "naive": "naive",
        **{kind: {"method": "simultaneous", "kind": kind} for kind in ("scheffe", "posi")},
        "active set": "polyhedral",
        "signs": LEE,
    }
    signal = np.r_[rng.uniform(2, 3, 3), np.zeros(11)]
    noise = {"sigma": 2**0.5, "known_sigma": False, "lam": "theory"}
    found = study(
        design=X, signal=signal, options=PLAIN, methods=methods, replications=2200, **noise
    )
    rows = found.intervals.assign(length=lambda t: t["upper"] - t["lower"])
    runs = rows.groupby(["method", "replication"])["true"]
    rows = rows.assign(extra=runs.transform("size") - 3)[runs.transform("sum") == 3]
    table = []
    parts = rows.query("true and extra <= 1").groupby(["extra", "method", "feature"])
    for (extra, method, feature), part in parts:
        table.append(
            {"extra": extra, "method": method, "feature": feature + 1, "data sets": len(part)}
            | {"coverage": part["covered"].mean(), "error": part["covered"].sem()}
            | {"mean length": part["length"].mean(), "median length": part["length"].median()}
        )
    show(f"Given (1, 2, 3) and so many extra; {found.runs['failed'].sum()} runs failed", table)


def tian_1a() -> None:
    methods = {
        f"{kind} {level}": {"method": "truncated_t", "alpha": 1 - level, "approximate": rough}
        for kind, rough, levels in (("normal", True, (0.85, 0.9, 0.95, 0.97)), ("t", False, [0.9]))
        for level in levels
    }
    scenario = bp.Scenario(design="equicorrelated", rho=0.3, n=150, selector="sqrt_lasso")
    signal = {"sparsity": 10, "signal": 6 / np.sqrt(150), "options": {"intercept": False}}
    found = study(scenario, known_sigma=False, methods=methods, **signal)
    show_study(found, ["coverage", "median_length", "infinite", "selected", "failed"])


PARTS = {
    "min-zhou-table-1": min_zhou_1,
    "min-zhou-table-2": lambda: show_study(min_zhou_2_to_4(), [*INTERVALS, "infinite"]),
    "min-zhou-table-3": partial(min_zhou_regions, "pairs"),
    "min-zhou-table-4": partial(min_zhou_regions, "all"),
    "min-zhou-lee-power": min_zhou_lee_power,
    "min-zhou-figure-5": min_zhou_figure_5,
    "liu-figure-3": partial(
        liu,
        50,
        [(0.24, 0.14), (0.24, 0.28), (0.62, 0.11), (0.62, 0.28)],
        {"inclusion": {"method": "polyhedral", "given": "inclusion"}},
    ),
    "liu-figure-6": partial(
        liu,
        250,
        [(0.29, 0.18), (0.29, 0.33), (0.68, 0.14), (0.68, 0.33)],
        {f"stable {by}": {"method": "stable", "by": by} for by in ("t", "l1")},
    ),
    "review-table-3": review_3,
    "tian-table-1a": tian_1a,
}

if __name__ == "__main__":
    if not sys.argv[1:] or not PARTS.keys() >= set(sys.argv[1:]):
        sys.exit(f"Name some of: {' '.join(PARTS)}")
    show_machine()
    for name in sys.argv[1:]:
        print(f"\n== {name}")
        PARTS[name]()
