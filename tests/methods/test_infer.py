import numpy as np
import pandas as pd
import pytest

import bayes_posi as bp

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.standard_normal((80, 5)), columns=list("abcde"))
Y = X["a"] - 0.6 * X["b"] + RNG.standard_normal(80)


@pytest.mark.parametrize(
    ("options", "two_steps"),
    [
        ({}, lambda: bp.calibrated(bp.lasso(X, Y))),
        (
            {"holdback": 0.2, "seed": 3, "alpha": 0.1},
            lambda: bp.carved(bp.lasso(X, Y, holdback=0.2, seed=3), alpha=0.1),
        ),
        ({"treatment": "a", "seed": 1}, lambda: bp.double_selection(X, Y, "a", seed=1)),
        (
            {"select": "stepwise", "steps": 2, "method": "polyhedral", "given": "signs"},
            lambda: bp.polyhedral(bp.stepwise(X, Y, steps=2), given="signs"),
        ),
        ({"method": "truncated_t"}, lambda: bp.truncated_t(bp.sqrt_lasso(X, Y))),
        ({"method": "debiased", "lam": 0.1}, lambda: bp.debiased(X, Y, lam=0.1)),
    ],
)
def test_one_call_is_the_two_steps(options, two_steps):
    found, expected = bp.infer(X, Y, **options), two_steps()
    assert found.method == expected.method
    pd.testing.assert_frame_equal(found.summary(), expected.summary())


def test_a_result_gives_its_selection_until_it_is_stored(tmp_path):
    result = bp.infer(X, Y, method="naive")
    assert bp.polyhedral(result.selection).summary().index.equals(result.summary().index)
    result.save(tmp_path / "fit.nc")
    assert bp.load(tmp_path / "fit.nc").selection is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lamm": 0.1}, "no option 'lamm'. Did you mean 'lam'"),
        ({"method": "calibrate"}, "method must be one of"),
        ({"select": "stepwise"}, "stepwise needs steps"),
        ({"method": "double_ml"}, "double_ml needs treatment"),
        ({"treatment": "a", "method": "polyhedral"}, "penalty weight of 0"),
        ({"treatment": "a", "select": "lasso"}, "its own first fit"),
        ({"holdback": "a fifth"}, "holdback must be"),
    ],
)
def test_a_slip_is_named(options, message):
    with pytest.raises(bp.InputError, match=message):
        bp.infer(X, Y, **options)
