import subprocess
import sys

import jax
import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from oracles import last_draws, least_squares, rejection_sample, same_law, sphere_means
from problems import PROBLEMS, ROOT, simulate
from scipy import integrate, optimize, stats

import bayes_posi as bp
from bayes_posi.kernels.orthant_gibbs import run_sweeps
from bayes_posi.results.result import record_of


@pytest.mark.parametrize(
    ("name", "sampler"),
    [
        *((name, "auto") for name in PROBLEMS),
        pytest.param("wide", "mh", marks=pytest.mark.slow),
        *(pytest.param(name, "nuts", marks=pytest.mark.slow) for name in PROBLEMS),
        pytest.param("twins", "mh", marks=pytest.mark.slow),
        pytest.param("weighted", "mh", marks=pytest.mark.slow),
    ],
)
def test_draws_follow_algorithm_1(name, sampler):
    problem, rng = PROBLEMS[name], np.random.default_rng(0)
    means = sphere_means(problem, 0.4, 1000 if name == "twins" else 3000, rng)
    expected = {
        given: least_squares(problem, rejection_sample(problem, means, given, rng)[0])
        for given in ("active_set", "signs")
    }
    for given, other in (("active_set", "signs"), ("signs", "active_set")):
        options = {"given": given, "sampler": sampler, "plugins": 3072, "draws": 2}
        drawn = last_draws(bp.randomized(problem.selection, alpha=0.4, **options))
        assert same_law(drawn, expected[given])
        assert not same_law(drawn, expected[other])


@pytest.mark.slow
def test_nuts_finishes_on_a_polytope_big_enough_for_lapack_to_share_out():
    script = """
import warnings, bayes_posi as bp, problems
selection = bp.lasso(*problems.simulate(20, 40), lam=0.45, sigma=1)
warnings.simplefilter("ignore")
result = bp.randomized(selection, sampler="nuts", plugins=256, warmup=16, draws=2)
print(result.diagnose().divergences / (512 * result.settings["thinning"]))
"""
    command = [sys.executable, "-c", script]  # a process of its own, since a deadlock never ends
    done = subprocess.run(command, cwd=ROOT / "tests", capture_output=True, timeout=600, check=True)
    assert float(done.stdout) < 0.01


def test_many_signs_match_an_exact_product_law():
    """With orthogonal features, each estimate is a normal draw with the middle cut out."""
    rng = np.random.default_rng(0)
    X = np.linalg.qr(rng.standard_normal((100, 20)))[0]
    y = X @ np.r_[rng.uniform(1.3, 2.5, 18), 0, 0]
    selection = bp.lasso(X, y, lam=0.012, sigma=1, intercept=False, standardize=False)
    result = bp.randomized(selection, plugins=4096)
    centres = record_of(result).sample.draws.plug_ins.T
    expected = np.zeros_like(centres)
    while (inside := np.abs(expected) < 1.2).any():
        expected[inside] = rng.normal(centres[inside])
    assert same_law(last_draws(result), expected)
    assert not same_law(last_draws(result), np.abs(expected))


@pytest.mark.parametrize("estimate", [0.45, 0.9])
@pytest.mark.parametrize("given", ["active_set", "signs"])
def test_one_feature_matches_quadrature(given, estimate):
    """Min and Zhou's section 2.4: two plug-in means, each with a truncated normal."""
    n, lam, sigma, alpha = 25, 0.3, 1.5, 0.1
    x = np.resize([1.0, -1.0], n)
    selection = bp.lasso(x, estimate * x, lam=lam, sigma=sigma, intercept=False, standardize=False)
    scale = sigma / np.sqrt(n)
    centres = estimate + np.array([-1, 1]) * scale * stats.norm.ppf(1 - alpha / 4)
    pieces = [(lam, 5)] + [(-5, -lam)] * (given == "active_set")

    def mass(centre, below):
        density = stats.norm(centre, scale).pdf
        return sum(integrate.quad(density, a, min(b, below))[0] for a, b in pieces if a < below)

    def cdf(value):
        return np.mean([mass(centre, value) / mass(centre, 5) for centre in centres])

    row = bp.randomized(selection, alpha=alpha, given=given).summary().iloc[0]
    for end, level in (("lower", 1 - alpha / 4), ("upper", alpha / 4)):
        expected = 2 * estimate - optimize.brentq(lambda v, p=level: cdf(v) - p, -4, 4)
        assert abs(row[end] - expected) < 4 * row[f"mcse_{end}"] < 0.06
    share = min(1 - cdf(2 * estimate), 1 / 4)
    assert row["p_value"] / 4 == pytest.approx(share, abs=4 * np.sqrt(share / 2048))


@pytest.fixture(scope="module")
def selection():
    return bp.lasso(*simulate(100, 200, seed=1), lam=0.17, sigma=1)


@pytest.mark.parametrize("given", ["active_set", "signs"])
@pytest.mark.slow
def test_end_points_are_steady_and_their_errors_honest(selection, given):
    tables = np.array([bp.randomized(selection, given=given, seed=s).summary() for s in range(16)])
    ends, errors = tables[..., 1:3], tables[..., 4:6]
    spread = ends.std(axis=0, ddof=1)
    assert np.median(spread / np.diff(ends).mean(axis=0)) < 0.02
    assert 0.7 < np.median(errors.mean(axis=0) / spread) < 1.4


@pytest.mark.parametrize("alpha", [0.02, 0.05, 0.3])
def test_p_values_invert_the_intervals(selection, alpha):
    table = bp.randomized(selection, alpha=alpha).summary()
    excludes_zero = (table["lower"] > 0) | (table["upper"] < 0)
    assert 0 < excludes_zero.sum() < len(table)
    assert (excludes_zero == (table["p_value"] < alpha)).all()
    assert table["p_value"].between(0, 1, inclusive="right").all()


def test_a_seed_fixes_the_answer_and_no_setting_changes(selection):
    settings = dict(mpl.rcParams), np.geterr(), dict(jax.config.values)
    first = bp.randomized(selection, seed=3)
    first.plot()
    pd.testing.assert_frame_equal(first.summary(), bp.randomized(selection, seed=3).summary())
    assert not first.summary().equals(bp.randomized(selection, seed=4).summary())
    assert (dict(mpl.rcParams), np.geterr(), dict(jax.config.values)) == settings


def test_another_number_selected_does_not_recompile(selection):
    bp.randomized(selection)
    compiled = run_sweeps.jitted._cache_size()
    others = [bp.lasso(*simulate(100, 200, seed=s), lam=0.17, sigma=1) for s in (2, 3, 4)]
    assert len({len(other.selected) for other in [selection, *others]}) > 2
    for other in others:
        bp.randomized(other, plugins=1500, alpha=0.1)
    assert run_sweeps.jitted._cache_size() == compiled


def test_results_follow_the_units_of_the_data():
    X, y = simulate(100, 200, seed=1)
    units = np.geomspace(1e-6, 1e6, 200)
    plain = bp.lasso(X, y, lam=0.2, sigma=1)
    scaled = bp.lasso(-X * units + 3 * units, 1e4 * y + 5, lam=0.2e4, sigma=1e4)
    expected = bp.randomized(plain, given="signs").summary()
    found = bp.randomized(scaled, given="signs").summary()
    back = found.mul(units[plain.active_set] / 1e4, axis=0)
    np.testing.assert_allclose(-back["estimate"], expected["estimate"])
    for end, mirror in (("lower", "upper"), ("upper", "lower")):
        error = np.hypot(back[f"mcse_{mirror}"], expected[f"mcse_{end}"])
        assert (np.abs(back[mirror] + expected[end]) < 4.5 * error).all()


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((100, 20), {"lam": 1e-5}),
        ((100, 20), {"lam": 1e3, "penalty_weights": {"x0": 0, "x1": 0}}),
        ((20, 3000), {"lam": 0.45}),
        ((100, 200), {"lam": 0.2, "sigma": 1e-3}),
        ((100, 200), {"lam": 0.2, "sigma": 30}),
    ],
    ids=["everything", "only unpenalized", "very wide", "tiny sigma", "huge sigma"],
)
def test_awkward_selections_give_finite_converged_intervals(shape, options):
    selection = bp.lasso(*simulate(*shape), **{"sigma": 1} | options)
    table = bp.randomized(selection).summary()
    assert list(table.index) == selection.selected != []
    assert np.isfinite(table.to_numpy()).all()
    assert (table["lower"] < table["upper"]).all()


def test_an_empty_selection_gives_an_empty_result():
    result = bp.randomized(bp.lasso(*simulate(30, 5), lam=100))
    assert result.summary().empty
    assert {"estimate", "lower", "upper", "p_value"} <= set(result.summary())
    assert "Nothing was selected" in str(result)
    assert result.plot().texts
    assert result.idata.observed_data["estimate"].size == 0
    with pytest.raises(bp.InputError, match="Nothing was selected"):
        result.region()


def test_the_printed_result_says_what_it_rests_on(selection):
    printed = str(bp.randomized(selection))
    assert any(
        "simulation" in line and "selection threshold" in line for line in printed.split("\n")
    )
    assert "expectation propagation" in printed
    assert "expectation propagation" not in str(bp.randomized(selection, given="signs"))
