"""Where a selector keeps its selection along a ray, against running it again."""

import numpy as np
import pandas as pd
import pytest
from problems import simulate

import bayes_posi as bp
from bayes_posi.cli.main import main
from bayes_posi.core.rays import Ray

SELECTORS = {
    "lar": lambda X, y: bp.lar(X, y, steps=4, sigma=1),
    "stepwise": lambda X, y: bp.stepwise(X, y, steps=4, sigma=1),
    "screening": lambda X, y: bp.marginal_screening(X, y, k=4, sigma=1),
    "elastic_net": lambda X, y: bp.elastic_net(X, y, lam=0.5, l1_ratio=0.9, sigma=1),
}


@pytest.mark.parametrize("name", SELECTORS)
@pytest.mark.parametrize("design", ["wide", "tall", "correlated", "nearly copies"])
def test_a_ray_agrees_with_the_selector(name, design):
    rng, answers = np.random.default_rng(0), []
    X, y = simulate(*((30, 6) if design == "tall" else (12, 25)), seed=3)
    if design == "correlated":
        X = X + 3 * rng.normal(size=(len(X), 1))
    if design == "nearly copies":
        X[:, 12:24] = X[:, :12] + 1e-4 * rng.normal(size=(12, 12))
    selection = SELECTORS[name](X, y)
    event = selection.event("active_set")
    for k in range(8):
        move = X[:, selection.active_set] @ rng.normal(size=len(selection.active_set))
        move = move if k % 2 else rng.normal(size=len(y))
        move /= np.linalg.norm(move)
        intervals = Ray(iter(event.along(y, move))).explore(40).intervals
        ends = np.array([end for end in np.ravel(intervals) if 0 < end < 40])
        for t in [*rng.exponential(5, 10).clip(max=39), *ends * (1 - 1e-4), *ends * (1 + 1e-4)]:
            answers.append(event.contains(y + t * move))
            assert any(near <= t <= far for near, far in intervals) == answers[-1]
    assert 0 < sum(answers) < len(answers)


def test_lar_is_not_stopped_by_constraints_that_change_no_step():
    """Each feature's partial correlation changes sign somewhere, at each step."""
    X, y = simulate(20, 150, seed=1)
    selection = bp.lar(X, y, steps=6, sigma=1)
    move = X[:, selection.active_set[0]] / np.linalg.norm(X[:, selection.active_set[0]])
    assert len(list(selection.event("active_set").along(y, -move))) < 100


@pytest.mark.parametrize(("given", "advised"), [("active_set", True), ("signs", False)])
def test_a_long_run_shows_progress_and_advice(given, advised, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("bayes_posi._support.progress._QUIET_SECONDS", 0)
    monkeypatch.setattr("bayes_posi.pivots.truncated_z._ADVICE_SECONDS", 0)
    X, y = simulate(20, 6, seed=1)
    pd.DataFrame(X).add_prefix("x").assign(y=y).to_csv(tmp_path / "data.csv", index=False)
    flags = f"--response y --select lar --steps 2 --sigma 1 --method polyhedral --given {given}"
    assert main(["infer", str(tmp_path / "data.csv"), *flags.split()]) == 0
    err = capsys.readouterr().err
    assert "Following the event" in err
    assert err.count("--given signs") == advised
