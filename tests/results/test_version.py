"""A result names the release that made it."""

import json

import pytest
from problems import ROOT, simulate

import bayes_posi as bp
from bayes_posi.cli.text_output import as_json
from bayes_posi.reports.prose import methods_paragraph
from bayes_posi.results.result import record_of

X, y = simulate(60, 4, signal=3)


@pytest.mark.parametrize(
    ("make", "release"),
    [
        (lambda: bp.naive(bp.lasso(X, y, lam=0.5)), bp.__version__),
        (lambda: bp.double_selection(X, y, "x0"), bp.__version__),
        (lambda: bp.load(ROOT / "tests" / "data" / "format_1_polyhedral.nc"), "0.1.0"),
        (lambda: bp.load(ROOT / "tests" / "data" / "format_2.nc"), "0.1.0"),
    ],
    ids=["selection", "treatment", "format 1", "format 2"],
)
def test_the_release_outlasts_saving_and_upgrading(make, release, tmp_path, monkeypatch):
    result = make()
    for module in ("reports.view", "results.stored.netcdf"):
        monkeypatch.setattr(f"bayes_posi.{module}.__version__", "9.9.9")
    for _ in range(2):
        assert json.loads(as_json(result))["settings"]["version"] == release
        result.adjust().save(tmp_path / "fit.nc")
        result = bp.load(tmp_path / "fit.nc")
    assert f"We used bayes_posi {release}" in methods_paragraph(record_of(result))[0]
