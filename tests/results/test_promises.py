"""A result says what it really guarantees, and says it alike in every form."""

import json

import numpy as np
import pytest
from problems import ROOT, simulate

import bayes_posi as bp
from bayes_posi.cli.text_output import as_json
from bayes_posi.sampling import factorized

X, Y = simulate(40, 6, signal=2)
FIXED = {"lam": 0.2, "sigma": 1}


def searched():
    return bp.select(X, Y, lambda y: [int(np.abs(y @ X).argmax())], sigma=1)


CASES = {
    "all fixed": (lambda: bp.polyhedral(bp.lasso(X, Y, **FIXED)), "exact"),
    "lam tuned": (lambda: bp.polyhedral(bp.lasso(X, Y, sigma=1)), "approximate"),
    "sigma estimated": (lambda: bp.stable(bp.lasso(X, Y, lam=0.2)), "approximate"),
    "a searched event": (lambda: bp.polyhedral(searched()), "approximate"),
    "two values": (lambda: bp.polyhedral(bp.lasso(X, Y > 0, lam=0.1, sigma=1)), "approximate"),
    "no sigma needed": (lambda: bp.truncated_t(bp.sqrt_lasso(X, Y)), "exact"),
    "no sigma, lam tuned": (lambda: bp.truncated_t(bp.lasso(X, Y)), "approximate"),
    "any selection": (lambda: bp.simultaneous(bp.lasso(X, Y), kind="scheffe"), "exact"),
    "any selection, few rows": (
        lambda: bp.simultaneous(bp.lasso(X[:12], Y[:12], lam=0.5), kind="scheffe"),
        "approximate",
    ),
    "robust": (lambda: bp.polyhedral(bp.lasso(X, Y, lam=0.2, errors="robust")), "asymptotic"),
    "least squares, two values": (lambda: bp.debiased(X, Y > 0, node_lam=0), "approximate"),
}


@pytest.mark.parametrize("case", CASES)
def test_the_guarantee_allows_for_the_approximations_taken(case, tmp_path):
    make, expected = CASES[case]
    result = make()
    result.save(tmp_path / "fit.nc")
    assert result.guarantee == json.loads(as_json(result))["guarantee"] == expected
    forms = [
        str(result),
        result._repr_html_(),
        str(bp.compare(result)),
        str(bp.load(tmp_path / "fit.nc")),
    ]
    if case in ("all fixed", "a searched event"):
        result.report(tmp_path / "page.html")
        forms.append((tmp_path / "page.html").read_text(encoding="utf-8"))
    for form in forms:
        assert f"Guarantee: {expected}." in form
        assert expected == "exact" or "is exact" not in form


def test_a_lasso_predicate_is_searched_too():
    selection = bp.lasso(X, Y, **FIXED)
    narrower = selection.conditioned_on(bp.LassoPredicate(selection, lambda coef, _: coef.any()))
    assert bp.polyhedral(narrower, given="signs").guarantee == "approximate"
    constrained = selection.conditioned_on(bp.Polyhedron(X[:, 0], 1e6))
    assert bp.polyhedral(constrained, given="signs").guarantee == "exact"


def test_a_p_value_at_the_floor_of_the_draws_is_shown_as_a_bound():
    selection = bp.lasso(X, Y + 9 * X[:, 5], lam=0.1, sigma=1)
    result = bp.calibrated(selection).adjust()
    floor, table = result.settings["p_value_floor"], result.summary()
    assert table.loc["x5", "p_value"] == floor
    for shown in (result, bp.compare(result)):
        lines = {line.split()[0]: line for line in str(shown).split("\n") if line.startswith("x")}
        assert [name for name, line in lines.items() if "<" in line] == list(
            table.index[table["p_value"] == floor]
        )
    assert f"<{table.loc['x5', 'p_adjusted']:.2g}" in str(result)
    assert any("'x5'" in note and "is a bound" in note for note in result.notes)
    assert "<" in str(bp.debiased(X, Y + 9 * X[:, 5], simultaneous=True))
    assert "<" not in str(bp.debiased(X, Y + 9 * X[:, 5]))


@pytest.mark.parametrize("kind", ["posi", "scheffe", "bonferroni"])
def test_family_wise_p_values_are_not_adjusted_again(kind):
    table = bp.simultaneous(bp.lasso(X, Y, lam=0.05), kind=kind).adjust().summary()
    assert len(table) > 1
    np.testing.assert_array_equal(table["p_adjusted"], table["p_value"])


def test_unequal_penalty_weights_get_a_warning_against_adaptive_ones():
    assert "adaptive" in str(bp.polyhedral(bp.lasso(X, Y, penalty_weights={"x1": 3}, **FIXED)))
    assert "adaptive" not in str(bp.lasso(X, Y, penalty_weights={"x1": 0}, **FIXED))


def test_check_event_tests_the_sampler_that_a_lassos_users_get(monkeypatch):
    selection, read = (
        bp.lasso(*simulate(12, 3), lam=0.2, sigma=1),
        factorized.FactorizedSampler.read,
    )
    assert bp.check_event(selection, given="signs", draws=100).passed

    def biased(self, block):
        reading = read(self, block)
        return reading._replace(estimates=1.5 * reading.estimates)

    monkeypatch.setattr(factorized.FactorizedSampler, "read", biased)
    assert not bp.check_event(selection, given="signs", draws=100).table.loc["sampler", "passed"]


def test_files_of_the_first_format_lose_their_overstatements_and_nothing_else(tmp_path):
    exact = bp.load(ROOT / "tests" / "data" / "format_1_polyhedral.nc")
    selection = bp.lasso(X, Y, lam=0.2)
    now = bp.polyhedral(selection)
    known = bp.polyhedral(bp.lasso(X, Y, lam=0.2, sigma=selection.sigma))  # as that release took it
    np.testing.assert_allclose(exact.summary(), known.summary(), rtol=1e-6)
    assert exact.region(shape="exact").notes == now.region(shape="exact").notes
    assert exact.guarantee == "approximate"
    assert "is exact" not in str(exact)
    exact.report(tmp_path / "page.html")
    assert "Lee, J. D." in (tmp_path / "page.html").read_text(encoding="utf-8")
    outdated = bp.load(ROOT / "tests" / "data" / "format_1_calibrated.nc")
    assert "Run calibrated again" in str(outdated)
    assert "<" in str(outdated)
