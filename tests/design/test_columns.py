"""Columns that could be taken for something that they are not."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pytest

import bayes_posi as bp
from bayes_posi.design.frames import checked_data
from bayes_posi.diagnostics.advice import pooled_baseline_notes

RNG = np.random.default_rng(0)
y = RNG.standard_normal(60)


def checked(column, **options):
    return checked_data({"c": np.resize(np.array(column), len(y))}, y, **options)


def test_the_levels_pooled_in_a_baseline_are_named():
    data = checked(["control", "low", "mid", "top"])
    (note,) = pooled_baseline_notes(data.categories, [data.names.index("c[mid]")])
    assert "'control', 'low', 'top' pooled" in note
    assert not pooled_baseline_notes(data.categories, [])
    assert not pooled_baseline_notes(data.categories, [0, 1, 2])
    assert "any level that is not selected" in data.notes[0]


DAYS = pd.to_datetime(["2021-02-01", "2021-07-15", "2022-11-30"])
SPELT = [
    *("%d-%b-%y", "%d %B %Y", "%b %d, %Y", "%d%b%Y", "%Y-%b-%d", "%b-%y", "%B %Y", "%d-%b"),
    *("%Y-%m", "%m/%Y", "%d.%m.%Y", "%d.%m.%Y %H:%M", "%a, %d %b %Y %H:%M:%S", "%a %b %d %Y"),
    *("%Y年%m月%d日", "%Y%m%dT%H%M", "%dth of %B %Y", "%d. März %Y", "%d de enero de %Y"),
]


@pytest.mark.parametrize("form", SPELT)
def test_dates_are_refused_however_they_are_spelt(form):
    with pytest.raises(bp.InputError, match="a date or a time"):
        checked([day.strftime(form) for day in DAYS])


@pytest.mark.parametrize(
    "levels",
    ["Jan Feb May", "MARCH1 SEPT9 DEC1", "10-19 20-29", "1:10 1:20", "2019-20 2020-21", "+ -"],
)
def test_levels_that_resemble_dates_or_gaps_are_levels(levels):
    assert len(checked(levels.split()).notes) == 1


def test_dates_written_as_numbers_and_gaps_written_as_words_get_a_note():
    assert "looks like dates" in checked(DAYS.strftime("%Y%m%d").astype(int)).notes[0]
    for word in (".", "?", "-", "n.a.", "#DIV/0!", "-99"):
        levels = pd.Categorical(np.resize(["east", "west", word], 60))
        assert f"{word!r} counts as a level" in checked_data({"c": levels}, y).notes[0]


DOSE, AGE = RNG.gamma(4, size=60).round(2), RNG.integers(20, 75, 60)
LIKERT, INCOME = RNG.integers(1, 6, 60), RNG.integers(200, 60_000, 60)


@pytest.mark.parametrize(
    ("column", "codes"),
    [
        *((DOSE, [code]) for code in (-999, -99, -9, -1, 99, 999, 9999, -9999, -999.25)),
        *((y, [code]) for code in (-9, -99, 999)),
        (AGE, [99, 99]),
        (AGE, [998, 999]),
        (AGE, [-9, -8, 999]),
        (AGE > 50, [-9]),
        (LIKERT, [9, 9, 9]),
        (INCOME, [-99]),
        (INCOME, [9999] * 4),
    ],
)
def test_codes_for_missing_values_are_named_with_their_cells(column, codes):
    column = column.astype(float)
    column[3 : 3 + len(codes)] = codes
    rows = ", ".join(str(4 + k) for k in range(len(codes)))
    for note in (checked(column).notes[0], checked_data(y, column).notes[0]):
        assert f" {rows}. If they are codes" in note
        assert all(f"={code}" in note for code in codes)


def test_ordinary_numbers_are_not_taken_for_codes():
    rng = np.random.default_rng(1)
    for draw in (
        lambda size: rng.poisson(rng.uniform(0.2, 90, size[1]), size),
        lambda size: rng.integers(-1, rng.integers(1, 100, size[1]), size),
        lambda size: rng.normal(0, rng.uniform(1, 400, size[1]), size).round(),
        lambda size: rng.binomial(99, 0.97, size),
    ):
        assert not any("codes" in note for note in checked_data(draw((60, 200)), y).notes)


def test_text_with_thousands_points_is_refused():
    with pytest.raises(bp.InputError, match=r"both 950 and 1\.234"):
        checked(["950", "1.234", "870"])
    assert checked(["0", "1.234", "2.500", "3"]).X.max() == 3


def test_typographic_numbers_are_numbers():
    assert list(checked(["\u22121.5", "\uff13\uff0e\uff15"]).X[:2, 0]) == [-1.5, 3.5]


CODES = pd.DataFrame({"c": pd.Categorical(np.resize([10, 2, 3], 60))})


@pytest.mark.parametrize(
    "hold",
    [
        lambda: CODES,
        lambda: pa.table(CODES),
        lambda: pa.parquet.read_table(io.BytesIO(CODES.to_parquet())),
        lambda: pa.table({"c": pa.array(CODES["c"].astype(int)).dictionary_encode()}),
        lambda: pa.table(CODES).to_pandas(types_mapper=pd.ArrowDtype),
        lambda: pl.DataFrame({"c": list(CODES["c"].astype(str))}, {"c": pl.Categorical}),
    ],
)
def test_numbered_categories_have_one_baseline_in_every_container(hold):
    data = checked_data(hold(), y)
    assert data.names == ("c[3]", "c[10]")
    np.testing.assert_array_equal(data.X[:3], [[0, 1], [0, 0], [1, 0]])


def test_integers_of_128_bits_are_read():
    column = pl.Series("c", AGE, dtype=pl.Int128)
    data = checked_data(column.to_frame(), column)
    np.testing.assert_array_equal([data.X[:, 0], data.y], [AGE, AGE])


def test_a_response_of_two_words_is_coded():
    words = np.where(y > 0, "ill", "well")
    data = checked_data(DOSE, pd.Series(pd.Categorical(words, ["well", "ill"])))
    np.testing.assert_array_equal(data.y, y > 0)
    assert "1 for 'ill' and 0 for 'well'" in data.notes[0]
    with pytest.raises(bp.InputError, match="not numeric"):
        checked_data(DOSE, np.where(y > 0, "ill", "?"))


def test_a_category_of_many_levels_is_named_before_the_fit():
    with pytest.warns(UserWarning, match="'clinic' has 300 levels"):
        checked_data({"clinic": [f"c{k % 300}" for k in range(900)]}, np.arange(900))
