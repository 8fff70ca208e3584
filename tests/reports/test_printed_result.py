"""A printed result has its Monte Carlo details only when they bear on the reading."""

from dataclasses import replace

import pytest
from problems import simulate

import bayes_posi as bp
from bayes_posi.cli.text_output import as_csv, as_json
from bayes_posi.results.result import record_of


@pytest.fixture(scope="module")
def result():
    return bp.randomized(bp.lasso(*simulate(60, 4, signal=3), lam=0.5, sigma=1), given="signs")


def changed(result, ends=(1.0, 3.0), error=0.01, **fields):
    """With these ends and this error in the first row."""
    table = result.summary()
    table.loc[table.index[0], ["lower", "upper", "mcse_lower"]] = [*ends, error]
    return bp.Result(replace(record_of(result), table=table, **fields))


def test_precise_draws_are_not_printed_but_are_kept(result, tmp_path):
    result.save(tmp_path / "fit.nc")
    for printed in (str(result), result._repr_html_(), str(bp.load(tmp_path / "fit.nc"))):
        assert "Guarantee: simulation" in printed
        assert "mcse" not in printed
        assert "converged" not in printed
    for kept in (result.summary(), as_csv(result), as_json(result)):
        assert "mcse_lower" in kept


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"error": 0.2}, "It is large for 'x0'."),
        ({"ends": (0.015, 2.0)}, "could move an end for 'x0' across 0."),
        ({"problems": ("Too few draws.",)}, "Monte Carlo standard error"),
    ],
)
def test_draws_that_bear_on_the_reading_are_printed(result, change, reason):
    assert "mcse" not in str(changed(result))
    for expected in ("mcse_lower", 'Sampler "auto"', reason):
        assert expected in str(changed(result, **change))


def test_the_errors_of_ratios_are_on_their_scale(result):
    settings = result.settings | {"ratio": "odds ratio"}
    printed = str(changed(result, (-0.05, 2.0), 0.1, settings=settings))
    assert "across 1." in printed
    assert printed.splitlines()[4].split()[-2] == "0.095"  # 0.1 exp(-0.05)
