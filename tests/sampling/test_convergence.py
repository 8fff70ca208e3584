import numpy as np
import pytest
from problems import simulate
from scipy import stats

import bayes_posi as bp
from bayes_posi.sampling import factorized
from bayes_posi.sampling.agreement import disagreeing
from bayes_posi.sampling.draws import pooled_quantiles


@pytest.fixture(scope="module")
def selection():
    return bp.lasso(*simulate(100, 200, seed=1), lam=0.17, sigma=1)


def mixture_draws(rng, features, plug_ins=2000):
    return 1.4 * rng.normal(size=(features, plug_ins, 1, 1)) + rng.normal(
        size=(features, plug_ins, 2, 4)
    )


def test_agreement_flags_bias_and_nothing_else():
    rng = np.random.default_rng(0)
    draws = mixture_draws(rng, 30)
    draws[0, :, 0] += 0.15
    draws[1, :, 0] *= 0.9
    draws[2, :, :, :2] += 0.15
    draws[3, :60, 1] -= 7  # one start finds a mode that the other never does
    assert list(np.flatnonzero(disagreeing(draws))) == [0, 1, 2, 3]


def test_quantile_errors_count_the_variation_between_plug_in_means():
    repeats = 400
    (value,), (mcse,) = pooled_quantiles(
        mixture_draws(np.random.default_rng(0), repeats, 500), [0.05]
    )
    assert value.mean() == pytest.approx(
        stats.norm.ppf(0.05) * np.hypot(1.4, 1), abs=4 * stats.sem(value)
    )
    assert mcse.mean() / value.std() == pytest.approx(1, abs=4 / np.sqrt(2 * repeats))


def test_the_papers_settings_warn_with_the_mend(selection):
    with pytest.warns(bp.ConvergenceWarning, match="Raise plugins to"):
        result = bp.randomized(selection, given="signs", plugins=20, draws=500)
    assert not result.converged
    assert "NOT converged" in str(result)


def test_a_short_warm_up_warns_and_its_mend_works(selection):
    with pytest.warns(bp.ConvergenceWarning, match="Run longer with warmup=100"):
        bp.randomized(selection, given="signs", warmup=0)
    assert bp.randomized(selection, given="signs", warmup=100).converged


def test_a_run_lengthens_itself_until_the_chains_agree(selection, monkeypatch):
    build = factorized.FactorizedSampler.__init__

    def hurried(self, *arguments):
        build(self, *arguments)
        self.warmup = 0

    monkeypatch.setattr(factorized.FactorizedSampler, "__init__", hurried)
    result = bp.randomized(selection, given="signs")
    assert result.converged
    assert result.settings["warmup"] > 0


def test_chains_that_cannot_cross_are_caught(selection, monkeypatch):
    advance = factorized.FactorizedSampler.advance

    def stuck(self, block, *arguments):
        before = type(block.state)(*map(np.array, block.state))
        after = advance(self, block, *arguments).state
        stayed = (np.asarray(after.flips) == before.flips).all(axis=0)
        return block._replace(
            state=type(after)(*map(lambda a, b: np.where(stayed, a, b), after, before))
        )

    monkeypatch.setattr(factorized.FactorizedSampler, "advance", stuck)
    with pytest.warns(bp.ConvergenceWarning, match='disagree.*given="signs"'):
        bp.randomized(selection, warmup=12)


def test_diagnose_passes_a_good_run_and_reports_each_figure(selection):
    diagnosis = bp.randomized(selection).diagnose()
    assert diagnosis.passed
    assert "pass every check" in str(diagnosis)
    assert list(diagnosis.table)[:4] == ["r_hat", "ess_bulk", "ess_tail", "ess_quantile"]
    assert (diagnosis.acceptance, diagnosis.divergences) == (1, 0)
    assert diagnosis.crossings > 1000
    assert bp.randomized(selection, given="signs").diagnose().crossings == 0


@pytest.mark.slow
def test_the_papers_sampler_sticks_and_fails_although_its_chains_agree():
    selection = bp.lasso(*simulate(30, 60, seed=1), lam=0.3, sigma=1)
    with pytest.warns(bp.ConvergenceWarning, match="stuck"):
        result = bp.randomized(selection, sampler="algorithm3", plugins=512, warmup=60)
    diagnosis = result.diagnose()
    assert diagnosis.table["r_hat"].max() < 1.01
    assert not diagnosis.passed
    assert "stuck in too few sign patterns" in diagnosis.verdict


@pytest.mark.parametrize("digits", [0, 12])
@pytest.mark.parametrize("level", [1e-4, 0.0125, 0.3, 0.9875])
def test_quantiles_and_their_errors_are_those_of_a_full_sort(level, digits):
    rng = np.random.default_rng(0)
    values = (rng.standard_normal((50, 4)) + 2 * rng.standard_normal((50, 1))).round(digits)
    ordered = np.sort(values, axis=None)

    def quantile(share):
        rank = max(int(np.ceil(min(share, 1 - share) * 201)) - 1, 1)
        return ordered[rank - 1 if share < 0.5 else -rank]

    spread = stats.sem(np.mean(values <= quantile(level), axis=1))
    nearby = [quantile(level + spread * z) for z in stats.norm.ppf((np.arange(40) + 0.5) / 40)]
    value, mcse = pooled_quantiles(values[None], [level])
    assert value.item() == quantile(level)
    assert mcse.item() == pytest.approx(np.std(nearby, ddof=1))
