"""Totals and means among the observations, and observations that merely resemble them."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import bayes_posi as bp
from bayes_posi.design.frames import checked_data
from bayes_posi.design.summary_rows import summary_rows


def observations(seed=0, n=30):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"id": [f"s{k}" for k in range(n)], "dose": rng.gamma(4, size=n).round(2)})
    return frame.assign(age=rng.integers(20, 70, n), y=rng.normal(100, 5, n).round(1))


def with_summaries(frame, place, statistics, labels, of=slice(None)):
    rows = frame.iloc[of, 1:].agg(statistics).round(2)
    rows.insert(0, "id", labels)
    return pd.concat([frame[:place], rows, frame[place:]], ignore_index=True)


@pytest.mark.parametrize("place", [0, 13, 30])
@pytest.mark.parametrize(
    ("statistics", "labels"),
    [
        (["mean", "std"], ["Mean", "SD"]),
        (["mean", "std"], ["μ", "σ"]),  # noqa: RUF001
        (["count"], ["N"]),
        (["sum"], ["Total (n=30)"]),
        (["mean"], [None]),
        (["mean"], ["keskiarvo"]),
        (["sum", "mean"], ["a", "b"]),
        (["count", "min", "median", "max"], ["n", "Min.", "50%", "Max."]),
    ],
)
def test_summaries_are_found_anywhere_and_under_any_label(place, statistics, labels):
    found = summary_rows(with_summaries(observations(), place, statistics, labels))
    assert found.certain == list(range(place, place + len(labels)))


@pytest.mark.parametrize("statistic", ["sum", "mean"])
@pytest.mark.parametrize("label", ["Subtotal", "site total", None, "Zw."])
def test_subtotals_are_found(statistic, label):
    frame = observations()
    for stop in (30, 20, 10):
        frame = with_summaries(frame, stop, [statistic], [label], slice(stop - 10, stop))
    found = summary_rows(frame).certain
    assert 10 in found
    assert set(found) <= {10, 21, 32}


@pytest.mark.parametrize("form", ["csv", "excel", "parquet"])
def test_a_file_with_summaries_is_refused(tmp_path, form):
    frame = with_summaries(observations(), 30, ["mean", "std"], ["Mean", "SD"]).set_index("id")
    path = tmp_path / "table.xlsx"
    getattr(frame, f"to_{form}")(path)
    with pytest.raises(bp.InputError, match=r"rows 31, 32 .*summary"):
        bp.read(path, drop="id" if form != "parquet" else ())
    assert "'Mean', 'SD' may be totals" in checked_data(frame[["dose", "age"]], frame["y"]).notes[0]


def lookalikes(rng):
    frame = observations(rng.integers(1000))
    yield frame.assign(id=["SD", "Max", "N", "Total Recall", None, *frame["id"][5:]])
    yield frame.assign(id=rng.choice(["poor", "average", "good", "best"], 30))
    yield pd.DataFrame(rng.poisson(rng.uniform(0, 1.5, (60, 1)), (60, 20)))
    yield pd.DataFrame(rng.integers(1, 6, (200, 4)))
    yield pd.DataFrame({"year": np.arange(1990, 2021), "x": np.linspace(0, 3, 31)}).assign(
        z=lambda f: (7 * f["x"] + 1).round(1)
    )
    replicates = pd.DataFrame(np.repeat(rng.normal(size=(8, 12)).round(2), 4, axis=0))
    yield replicates.assign(y=rng.normal(size=32))
    design = pd.DataFrame([*product([100, 200], repeat=3), [150] * 3])
    yield design.assign(y=(design.sum(axis=1) / 50 + rng.normal(0, 0.3, 9)).round(1))
    imputed = pd.DataFrame(rng.normal(size=(30, 8))).drop(index=9).reindex(range(30))
    yield imputed.fillna(imputed.mean()).assign(y=rng.normal(size=30))


@pytest.mark.parametrize("seed", range(3))
def test_observations_that_resemble_summaries_pass(seed):
    for frame in lookalikes(np.random.default_rng(seed)):
        assert summary_rows(frame) == ([], [])
