"""How far end points move with the seed, and how far the samplers are from exact answers.

python benchmarks/accuracy.py [REFERENCE.json]
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
from common import select_about, show, show_machine, simulate

import bayes_posi as bp

ENDS, ERRORS = ["lower", "upper"], ["mcse_lower", "mcse_upper"]
GIVEN = ("active_set", "signs")
SAMPLERS = ("auto", "mh", "nuts")


def seed_to_seed() -> None:
    rows = []
    cases = {given: {"given": given} for given in GIVEN}
    cases["signs, 20 x 500"] = {"given": "signs", "plugins": 20, "draws": 500}
    for data in range(3):
        selection = select_about(15, *simulate(100, 200, data)[:2])
        for name, options in cases.items():
            with warnings.catch_warnings(action="ignore", category=bp.ConvergenceWarning):
                results = [bp.randomized(selection, seed=seed, **options) for seed in range(20)]
            ends, errors = (np.array([r.summary()[c] for r in results]) for c in (ENDS, ERRORS))
            spread = ends.std(axis=0, ddof=1)
            share = spread / np.diff(ends).mean(axis=0)
            honesty = errors.mean(axis=0) / spread
            rows.append(
                {"data": data, "given": name, "converged": sum(r.converged for r in results)}
                | {"median %": 100 * np.median(share), "worst %": 100 * share.max()}
                | {"over 5%": np.sum(share > 0.05)}
                | {"mcse / spread": np.median(honesty), "least": honesty.min()}
                | {"most": honesty.max()}
            )
    show("Standard deviation of an end over 20 seeds, in % of the interval's length", rows)


def against_the_exact_kernel() -> None:
    """One seed gives both samplers the same plug-in means, so only the draws differ."""
    rows = []
    for design in ("toeplitz", "equicorrelated"):
        selection = select_about(15, *simulate(100, 200, 0, design)[:2])
        exact = bp.randomized(selection, sampler="mh", plugins=512, draws=16, warmup=400)
        ends = exact.summary()[ENDS].to_numpy()
        for given in GIVEN:
            found = bp.randomized(selection, given=given, plugins=512, draws=200)
            gaps = 100 * np.abs(found.summary()[ENDS].to_numpy() - ends) / np.diff(ends)
            flipped = found.diagnose().table["flipped"] - exact.diagnose().table["flipped"]
            rows.append(
                {"design": design, "auto, given": given, "mh converged": exact.converged}
                | {"median %": np.median(gaps), "over 5%": np.sum(gaps > 5), "worst %": gaps.max()}
                | {"worst gap in share flipped": flipped.abs().max()}
            )
    show('Distance from sampler="mh" given the active set; "signs" is the control', rows)


def against_rejection_sampling(path: Path) -> None:
    rows = []
    for name, case in json.loads(path.read_text()).items():
        options = {"lam": case["lam"], "sigma": case["sigma"]}
        selection = bp.lasso(case["X"], case["y"], intercept=False, standardize=False, **options)
        for given, sampler in ((given, sampler) for given in GIVEN for sampler in SAMPLERS):
            result = bp.randomized(selection, alpha=case["alpha"], given=given, sampler=sampler)
            ends = np.transpose([case[given][end] for end in ENDS])
            gaps = np.abs(result.summary()[ENDS].to_numpy() - ends) / np.diff(ends)
            radii = [
                abs(result.region(shape=shape).radius / case[given][f"{shape}_radius"] - 1)
                for shape in ("l2", "linf")
            ]
            rows.append(
                {"case": name, "given": given, "sampler": sampler, "converged": result.converged}
                | {"worst end %": 100 * gaps.max(), "worst radius %": 100 * max(radii)}
                | {"divergences": result.diagnose().divergences}
            )
    show("Distance from answers found by rejection sampling", rows)


if __name__ == "__main__":
    show_machine()
    if sys.argv[1:]:
        against_rejection_sampling(Path(sys.argv[1]))
    else:
        seed_to_seed()
        against_the_exact_kernel()
