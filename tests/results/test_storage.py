import json
import os

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from problems import ROOT, simulate

import bayes_posi as bp

NAMES = ["a/b", "$x$ <b>", "größe 高", "=1", "nul\0", *"fghijkl"]


@pytest.fixture(scope="module")
def selection():
    X, y = simulate(60, 12, seed=1, signal=2)
    return bp.lasso(pd.DataFrame(X, columns=NAMES), y, lam=0.15, sigma=1)


@pytest.fixture
def saved(selection, tmp_path):
    bp.randomized(selection, given="signs", plugins=512).save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.mark.parametrize(
    "method",
    [
        bp.randomized,
        bp.plug_in,
        bp.conservative,
        pytest.param(bp.posterior, marks=pytest.mark.slow),
    ],
)
def test_a_loaded_result_is_the_same_result(selection, method, tmp_path):
    result = method(selection, given="signs")
    result.save(tmp_path / "fit.nc")
    loaded = bp.load(str(tmp_path / "fit.nc"))
    pd.testing.assert_frame_equal(loaded.summary(), result.summary(), check_exact=True)
    assert (str(loaded), loaded.settings) == (str(result), result.settings)
    pd.testing.assert_frame_equal(loaded.diagnose().table, result.diagnose().table)
    for shape in ("l1", "ellipsoid", "hpd"):
        pair = selection.selected[:2]
        assert loaded.region(pair, shape=shape).volume == result.region(pair, shape=shape).volume
    assert os.listdir(tmp_path) == ["fit.nc"]


def test_an_empty_result_survives(tmp_path):
    bp.randomized(bp.lasso(*simulate(30, 5), lam=100)).save(tmp_path / "fit.nc")
    assert "Nothing was selected" in str(bp.load(tmp_path / "fit.nc"))


def test_xarray_and_arviz_open_the_file(saved):
    with xr.open_datatree(saved) as tree:
        assert tree.attrs["bayes_posi_format"] == 3
        np.testing.assert_array_equal(tree["summary/lower"], bp.load(saved).summary()["lower"])
    idata = az.from_netcdf(saved)
    assert idata.posterior["nu_star"].dims == ("chain", "draw", "feature")
    assert "größe 高" in idata.posterior["feature"]


def test_a_file_of_format_1_still_opens():
    result = bp.load(ROOT / "tests" / "data" / "format_1.nc")
    assert result.summary().loc["x0", "estimate"] == pytest.approx(0.45)
    assert 0.2 < result.region().radius < 2


def test_bad_files_name_the_cause(saved):
    whole = saved.read_bytes()
    with xr.open_datatree(saved) as tree:
        newer = tree.load().copy()
    newer.attrs["bayes_posi_format"] = 99
    newer.to_netcdf(saved.with_name("newer.nc"))
    xr.Dataset({"a": ("i", [1])}).to_netcdf(saved.with_name("foreign.nc"), engine="h5netcdf")
    draw = bp.load(saved).idata.posterior["nu_star"].to_numpy()[1, 3, 0].tobytes()
    for name, content in (
        ("cut.nc", whole[: len(whole) // 2]),
        ("flipped.nc", whole.replace(draw, bytes(8))),
        ("text.nc", b"a,b\n1,2\n"),
        ("empty.nc", b""),
    ):
        saved.with_name(name).write_bytes(content)
    for name, message in {
        "newer.nc": "newer format 99",
        "foreign.nc": "not a saved",
        "text.nc": "not a saved",
        "empty.nc": "not a saved",
        "cut.nc": "truncated or damaged",
        "flipped.nc": "truncated or damaged",
        "absent.nc": "No such file",
    }.items():
        with pytest.raises(bp.InputError, match=message):
            bp.load(saved.with_name(name))


def test_a_failed_save_leaves_the_old_file_whole(saved, monkeypatch):
    before, result = saved.read_bytes(), bp.load(saved)

    def full_disk(descriptor):
        raise OSError(28, "full")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(bp.InputError, match="No space left"):
        result.save(saved)
    assert saved.read_bytes() == before
    assert os.listdir(saved.parent) == ["fit.nc"]


def test_a_file_of_format_2_still_opens_whole(tmp_path):
    result = bp.load(ROOT / "tests" / "data" / "format_2.nc")
    X, y = simulate(60, 4, signal=2)
    selection = bp.lasso(X, y, cluster=np.arange(60) // 2)
    np.testing.assert_allclose(result.summary()["estimate"], selection.estimate)
    point = 0.8 * selection.estimate
    assert result.region(shape="exact").p_value(point) == pytest.approx(0.0150697119)
    assert "p-values could be far too small" in result.notes[-1]
    assert result.region().contains(selection.estimate)
    result.report(tmp_path / "page.html")
    assert "Bell, R. M." in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_a_stored_result_on_estimates_opens_whole(tmp_path):
    result = bp.load(ROOT / "tests" / "data" / "format_3_estimates.nc")
    live = bp.hybrid(bp.winners({"a": 0.0, "b": 2.5, "c": 3.0}, se=1, top=2))
    np.testing.assert_allclose(result.summary(), live.summary(), 1e-7)
    assert result.summary().index.equals(live.summary().index)
    assert result.summary().index.name == "candidate"
    result.report(tmp_path / "page.html")
    assert "2 of 3 estimates" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_what_is_saved_has_the_keys_of_its_format(saved):
    """If this fails, the format has changed: give it a new version, an upgrade and a fixture."""

    def keys(path):
        with xr.open_datatree(path) as tree:
            record = json.loads(tree.attrs["bayes_posi_record"])
        return set(record), set(record["wording"]), set(record["sample"]), set(record["exact"])

    assert keys(saved) == keys(ROOT / "tests" / "data" / "format_3.nc")
