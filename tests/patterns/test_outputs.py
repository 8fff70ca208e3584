"""What every method and every output does after each of the four selectors."""

import contextlib
import inspect
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pages import Page
from problems import shared

import bayes_posi as bp
from bayes_posi.cli.main import main

RNG = np.random.default_rng(0)
ODD = "<b>$a_{$"
X = pd.DataFrame(RNG.standard_normal((60, 3)), columns=[ODD, "b", "c"])
X[ODD] += 6.0 * (np.arange(60) >= 30)
X["b"] += X["c"]
SELECTORS = {
    "changes": lambda **options: bp.change_points(X[ODD], steps=2, **options),
    "clusters": lambda **options: bp.clustering(X, 3, **options),
    "tree": lambda **options: bp.regression_tree(
        X[[ODD, "c"]], X.b + X[ODD], max_depth=2, **options
    ),
    "network": lambda **options: bp.graphical_lasso(X, lam=0.05, **options),
}
EMPTY = {
    "changes": lambda **options: bp.change_points(X.c, penalty=1e3, **options),
    "tree": lambda **options: bp.regression_tree(X, X.b, ccp_alpha=1e3, **options),
    "network": lambda **options: bp.graphical_lasso(X, lam=0.99, **options),
}


@pytest.mark.parametrize("name", SELECTORS)
@pytest.mark.parametrize(("method", "holdback"), [(bp.polyhedral, 0), (bp.carved, 0.2)])
def test_a_result_is_adjusted_saved_and_reported(name, method, holdback, tmp_path):
    result = method(SELECTORS[name](holdback=holdback)).adjust()
    assert np.isfinite(result.summary()).all(axis=None)
    result.save(tmp_path / "fit.nc")
    for again in (bp.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(result))):
        assert repr(again) == repr(result)
    page = Page.of(result, tmp_path)
    assert "b" not in page.tags
    assert "Figure 2" in page.open_text
    assert "could not be drawn" not in page.text
    assert "predictors" not in page.text
    assert "stored result" in Page.of(bp.load(tmp_path / "fit.nc"), tmp_path).text


@pytest.mark.parametrize("name", EMPTY)
@pytest.mark.parametrize(("method", "holdback"), [(bp.polyhedral, 0), (bp.carved, 0.2)])
def test_nothing_selected_is_a_result_with_a_note(name, method, holdback, tmp_path):
    result = method(EMPTY[name](holdback=holdback)).adjust()
    assert result.summary().empty
    assert any(note.startswith("No ") for note in result.notes)
    assert "None was selected" in Page.of(result, tmp_path).text


@pytest.mark.parametrize("name", ["changes", "clusters", "tree"])
@pytest.mark.parametrize("holdback", [0, 0.2])
def test_every_other_function_refuses(name, holdback):
    selection, worked = SELECTORS[name](holdback=holdback), set()
    for public in bp.__all__:
        parameters = {}
        with contextlib.suppress(TypeError, ValueError):
            parameters = inspect.signature(function := getattr(bp, public)).parameters
        needed = [key for key, p in parameters.items() if p.default is p.empty and p.kind < 4]
        if needed[:1] == ["selection"]:
            with contextlib.suppress(bp.InputError):
                function(selection, *[np.zeros(len(selection.selected))] * len(needed[1:]))
                worked.add(public)
    assert worked == ({"naive", "carved", "split"} if holdback else {"naive", "polyhedral"})


@pytest.mark.parametrize("name", ["changes", "clusters", "tree"])
def test_rows_with_events_of_their_own_are_never_combined(name, tmp_path):
    plain, held = (SELECTORS[name](holdback=share) for share in (0, 0.2))
    bp.split(held).save(tmp_path / "fit.nc")
    for call in (
        lambda: bp.polyhedral(plain).group_test(),
        lambda: bp.polyhedral(plain).region(shape="exact"),
        lambda: bp.polyhedral(plain, contrast=np.ones(len(plain.selected))),
        lambda: bp.carved(held, contrast=np.ones(len(held.selected))),
        lambda: bp.carved(held).region(),
        lambda: bp.load(tmp_path / "fit.nc").group_test(),
    ):
        with pytest.raises(bp.InputError, match="an event of their own"):
            call()


def test_with_no_room_to_move_carving_is_splitting(monkeypatch):
    monkeypatch.setattr("bayes_posi.conditionings.row_by_row._TIE", 1e3)
    selection = SELECTORS["changes"](holdback=0.2, sigma=1)
    ours, split = (f(selection).summary()[["lower", "upper"]] for f in (bp.carved, bp.split))
    np.testing.assert_allclose(ours, split, atol=1e-3)


def test_a_pair_keeps_its_test_in_a_file_and_has_contrasts(tmp_path):
    for result in (
        bp.polyhedral(bp.clustering(X, 2)),
        bp.carved(bp.clustering(X, 2, sigma=1, holdback=0.5)),
    ):
        result.save(tmp_path / "fit.nc")
        assert bp.load(tmp_path / "fit.nc").group_test("0-1").p_value < 0.05
    rows = bp.polyhedral(bp.clustering(X, 3), contrast={"1-2:b": -2}).summary()
    assert rows["p_value"].item() == pytest.approx(
        bp.polyhedral(bp.clustering(X, 3)).summary()["p_value"]["1-2:b"]
    )


@pytest.mark.parametrize("name", SELECTORS)
def test_each_has_a_picture(name):
    ax = SELECTORS[name]().plot()
    ax.figure.canvas.draw()
    assert any(ODD in text.get_text() for text in ax.findobj(plt.Text)) or name == "clusters"
    plt.close(ax.figure)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["changes", "--response", ODD, "--window", "none"], "after 2021-01-30"),
        (["clusters", "--k", "2", "--by", "kmeans", "--standardize", "--adjust", "bh"], "0-1:b"),
        (["network", "--errors", "robust", "--holdback", "0.2", "--lam", "0.3"], "b -- c"),
        (
            ["infer", "--formula", "b ~ c", "--select", "regression_tree", "--max-depth", "1"],
            "split c",
        ),
    ],
)
def test_the_commands(words, expected, tmp_path, capsys):
    X.assign(date=pd.date_range("2021-01-01", periods=60)).to_csv(tmp_path / "d.csv", index=False)
    assert main([words[0], str(tmp_path / "d.csv"), *words[1:]]) == 0
    assert expected in capsys.readouterr().out


def test_a_series_needs_no_other_column_and_a_stray_word_costs_no_feature(tmp_path, capsys):
    X[[ODD]].to_csv(tmp_path / "d.csv", index=False)
    assert main(["changes", str(tmp_path / "d.csv")]) == 0
    assert "after point 30" in capsys.readouterr().out
    X.assign(b=X.b.astype(object).where(X.index != 4, "#DIV/0!")).to_csv(tmp_path / "d.csv")
    assert main(["network", str(tmp_path / "d.csv")]) == 2
    assert "#DIV/0!" in capsys.readouterr().err


@pytest.mark.parametrize("named", [False, True])
def test_the_labels_go_with_their_rows(named, tmp_path):
    table = X.assign(b=X.b.where(X.index != 4)).set_axis(range(1, 61))
    table.to_csv(tmp_path / "d.csv", index=named)
    flags = ["--k", "2", "--missing", "drop", "--labels", str(tmp_path / "labels.csv")]
    assert main(["clusters", str(tmp_path / "d.csv"), *flags]) == 0
    labels = pd.read_csv(tmp_path / "labels.csv", index_col="row")["cluster"]
    assert list(labels.index) == [k for k in range(1, 61) if k != 5]
    assert len(set(zip(labels, labels.index > 30, strict=True))) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("changes nile.csv", "after 1898"),
        ("clusters penguins.csv --k 3 --drop year --missing drop --standardize", "each pair"),
        ("infer airquality.csv --response Ozone --select regression_tree", "split Temp > 82.5"),
        ("network airquality.csv", "Ozone -- Temp"),
    ],
)
def test_real_files_become_reports(words, expected, tmp_path):
    command, name, *flags = words.split()
    assert (
        main([command, str(shared(f"data/{name}")), *flags, "--report", str(tmp_path / "r.html")])
        == 0
    )
    assert expected in Page((tmp_path / "r.html").read_text(encoding="utf-8")).open_text
