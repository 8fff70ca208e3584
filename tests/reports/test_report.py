"""What a report says, and that names stay text wherever a result is shown."""

import base64
import copy
import pickle
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from pages import Page
from problems import ROOT, simulate

import bayes_posi as bp
from bayes_posi.reports.journal import number_text, p_text

NAMES = ['"><script>x</script>', r"cost $\oops$ &amp;", "=1+1", "年齢\x1b[2J", "a;@b"]


@pytest.fixture(scope="module")
def result():
    X, y = simulate(60, 5)
    frame = pd.DataFrame(X, columns=NAMES)
    return bp.calibrated(bp.lasso(frame, y + 3 * X.sum(axis=1), lam=0.1))


SHOWN = [name.replace("\x1b", r"\x1b") for name in NAMES]


def test_the_report_is_whole_self_contained_and_inert(result, tmp_path):
    page = Page.of(result, tmp_path, title="<b>Trial</b>")
    assert not page.tags & {"script", "b", "link"}
    for expected in (*SHOWN, "<b>Trial</b>", "r_hat", "λ = 0.1", "60 observations", "Min, S."):
        assert expected in page.text
    assert f"{result.summary()['upper'].iloc[0]:.4g}" in page.text
    forest, *_, region = (
        "".join(ElementTree.fromstring(base64.b64decode(data)).itertext())
        for data in (source.removeprefix("data:image/svg+xml;base64,") for source in page.sources)
    )
    assert all(name in forest for name in SHOWN)
    assert "hpd region" in region
    cited = re.findall(r"\w+(?= et al\.,| and \w+, \d|, \d{4})", page.text.split("References")[0])
    assert all(name in page.text.split("References")[1] for name in cited)


def test_notebooks_terminals_and_spreadsheets_show_names_as_text(result, tmp_path):
    for shown in (result, result.diagnose(), bp.compare(result)):
        page = Page(shown._repr_html_())
        assert "script" not in page.tags
        assert all(name in page.text and name in str(shown) for name in SHOWN)
    result.to_csv(tmp_path / "table.csv")
    names = pd.read_csv(tmp_path / "table.csv")["feature"]
    assert list(names) == [*NAMES[:2], "'=1+1", NAMES[3], "a;'@b"]
    result.save(tmp_path / "fit.nc")
    assert list(bp.load(tmp_path / "fit.nc").summary().index) == NAMES


@pytest.mark.filterwarnings("ignore::bayes_posi.ConvergenceWarning")
def test_a_report_says_what_is_wrong_or_absent(tmp_path):
    X, y = simulate(60, 5)
    for result, expected in [
        (bp.naive(bp.lasso(X, y, lam=9)), "Nothing was selected"),
        (bp.naive(bp.lasso(X[:, 0], X[:, 0] + y, lam=0.01)), "takes two features"),
        (bp.calibrated(bp.lasso(X, y, lam=0.1), plugins=4), "Do not trust"),
    ]:
        result.report(tmp_path / "page.html")
        assert expected in (tmp_path / "page.html").read_text(encoding="utf-8")


def numbers(cell):
    return [float(text.replace("\N{MINUS SIGN}", "-")) for text in cell.split(" to ")]


def assert_shows(column, result):
    table = result.summary()[["lower", "upper"]]
    assert list(column) == list(table.index)
    np.testing.assert_allclose(list(map(numbers, column.values())), table, atol=0.0051)


def test_monte_carlo_columns_are_folded_away(result, tmp_path):
    page = Page.of(result, tmp_path)
    assert page.tables[0][0] == ["Feature", "Estimate", "95% CI", "P value"]
    for jargon in ("mcse_lower", "r_hat", "is a bound"):
        assert jargon in page.text
        assert jargon not in page.open_text


@pytest.fixture(scope="module")
def selection():
    """Effects up and down, one that only just enters, and two that stay out."""
    basis = np.linalg.qr(np.c_[np.ones(100), simulate(100, 6)[0]])[0][:, 1:] * 10
    y = basis @ [1, -0.8, 0.26, 0.05, 0.2, 1]
    frame = pd.DataFrame(basis[:, :5], columns=["up", "down", "weak", "far", "near"])
    return bp.lasso(frame, y, lam=0.25, sigma=1)


def test_the_reading_and_the_other_methods(selection, tmp_path):
    chosen = bp.polyhedral(selection, alpha=0.1)
    page = Page.of(chosen, tmp_path)
    for words in (
        "above 0 for up, and below 0 for down.",
        "one unit more of up goes with a change of 1.00 in the mean response (90% CI",
        "no association, for weak.",
        "An ordinary analysis would have called weak significant",
        "supplied by the analyst",
    ):
        assert words in page.open_text
    assert page.column("Nearness to selection") == {"near": "80%", "far": "20%"}
    assert_shows(page.column("90% CI"), chosen)
    assert_shows(page.column("calibrated"), bp.calibrated(selection, alpha=0.1))
    assert_shows(page.column("naive (not valid)"), bp.naive(selection, alpha=0.1))


def test_no_claim_rests_on_naive_intervals_or_on_another_target(selection, tmp_path):
    page = Page.of(bp.naive(selection), tmp_path)
    assert "carry no guarantee" in page.open_text
    assert "Evidence of" not in page.text
    assert "allow for that" not in page.text
    assert "its interval includes 0 for weak." in page.open_text
    assert_shows(page.column("polyhedral"), bp.polyhedral(selection))
    page = Page.of(bp.polyhedral(selection, contrast=[[1, -1, 0]]), tmp_path)
    assert "another target" in page.open_text
    assert "unit more" not in page.text
    assert page.column("calibrated") is None


def test_ratios_are_for_the_change_that_their_row_names(tmp_path):
    X, y = simulate(150, 2)
    result = bp.split(bp.lasso(100 * X, y > 0, family="logistic", lam=0.01, holdback=0.5))
    page = Page.of(result, tmp_path)
    shown = page.column("95% CI")
    assert all(name.endswith("(per 100)") for name in shown)
    ends = np.exp(100 * result.summary()[["lower", "upper"]])
    np.testing.assert_allclose(list(map(numbers, shown.values())), ends, rtol=0.005, atol=0.005)
    assert "100 units more" in page.open_text
    assert page.column("carved")
    assert page.column("polyhedral") is None
    for warning in ("only the noisy data", "nothing is held back any more", "use the real resp"):
        assert warning in page.open_text


def test_a_stored_result_holds_no_rows_and_says_what_it_cannot_show(tmp_path):
    X, y = simulate(3000, 8)
    result = bp.polyhedral(bp.lasso(X, y))
    result.save(tmp_path / "fit.nc")
    assert len(pickle.dumps(result)) < y.nbytes
    live = Page.of(copy.deepcopy(result), tmp_path)
    assert "cannot show" not in live.text
    assert "the extreme rows and a sample" in live.text
    for stored in (bp.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(result))):
        page = Page.of(stored, tmp_path)
        assert "cannot show the coefficients' path, the checks" in page.open_text
        assert "10-fold cross-validation" in page.open_text
        assert page.tables[:2] == live.tables[:2]
    old = Page.of(bp.load(ROOT / "tests" / "data" / "format_1_polyhedral.nc"), tmp_path)
    assert "cannot show any cross-validation curve, the names" in old.open_text
    with pytest.raises(bp.InputError, match="Run the analysis again"):
        Page.of(bp.load(ROOT / "tests" / "data" / "format_1.nc"), tmp_path)


DATA = simulate(60, 5)
KINDS = {
    "steps": (lambda: bp.naive(bp.stepwise(*DATA, steps=2)), "Left out: "),
    "all kept": (
        lambda: bp.naive(bp.lasso(*DATA, lam=1, penalty_weights=np.zeros(5))),
        "Every feature was selected",
    ),
    "searched": (lambda: bp.naive(bp.cv_lasso(*DATA)), "No other valid method is quick enough"),
    "full model": (lambda: bp.ridge_projection(*DATA), "Every one has an interval"),
    "many rows": (lambda: bp.ridge_projection(*simulate(30, 60)), "about 3 may miss the truth"),
    "treatment": (lambda: bp.double_selection(*DATA, "x1"), "To predict x1: "),
}


@pytest.mark.parametrize("kind", KINDS)
def test_other_kinds_of_result(kind, tmp_path):
    make, words = KINDS[kind]
    assert words in Page.of(make(), tmp_path).open_text


def test_groups_have_their_own_table(tmp_path):
    selection = bp.group_lasso(*DATA, {"pair": ["x0", "x1"]}, lam=0.05, holdback=0.5)
    result = bp.split(selection)
    page = Page.of(result, tmp_path)
    assert page.tables[1][1] == ["pair", "2", p_text(result.group_test("pair").p_value)]
    assert list(page.column("carved")) == selection.selected


@pytest.mark.parametrize("as_ratio", [False, True])
def test_a_rounded_number_is_close_and_on_its_own_side(as_ratio):
    rng = np.random.default_rng(0)
    for error in 10 ** rng.uniform(-12, 0.5 if as_ratio else 12, 500):
        value = error * rng.choice([-1, 1]) * 10 ** rng.uniform(-3.5, 1.5)
        (shown,) = numbers(number_text(value, error, as_ratio).replace(",", ""))
        shown = np.log(shown) if as_ratio else shown
        assert np.sign(shown) == np.sign(value)
        assert abs(shown - value) <= 0.26 * error


def test_p_values_and_infinite_ends():
    found = [p_text(p) for p in (0.00099, 0.0123, 0.0996, 0.996)]
    assert found == ["<0.001", "0.012", "0.10", ">0.99"]
    assert p_text(0.0071, is_bound=True) == "<0.008"
    assert [number_text(end, 1.0, True) for end in (-np.inf, 1e4)] == ["0", "∞"]
