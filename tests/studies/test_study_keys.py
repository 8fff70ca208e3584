"""Stored replications are reused just when they would be computed the same again."""

import dataclasses
import importlib
import json
import os
import sqlite3
import subprocess
import sys
import warnings
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import bayes_posi as bp
from bayes_posi.cli.main import main
from bayes_posi.studies.methods import parse_methods
from bayes_posi.studies.replication import Cell

TINY = {"n": 20, "p": 5, "replications": 2, "workers": 1}
PRELUDE = "import dataclasses, enum, functools, threading, sys, re, numpy as np, pandas as pd\n"
# Each defines f, and is edited by putting another digit in place of the @.
EDITS = {
    "inner lambda": "def f(s): return (lambda: @)()",
    "comprehension": "def f(s): return [k + @ for k in s]",
    "global": "K = @\ndef f(s): return K",
    "global of an inner lambda": "K = @\ndef f(s): return (lambda: K)()",
    "global's global": "K = @\ndef g(): return K or f\ndef f(s): return g()",
    "keyword-only default": "def f(s, *, k=@): return k",
    "attribute": "def f(s): return f.k\nf.k = @",
    "partial": "K = @\nf = functools.partial(lambda s, k: K, k=1)",
    "named partial": "def g(s, k): 0\nf = functools.update_wrapper(functools.partial(g, k=@), g)",
    "closure": "def make(k):\n def f(s): return k, f\n return f\nf = make({'a': {@, 'b', 'c'}})",
    "object": "class A:\n def __call__(self, s): return self.k\nf = A()\nf.k = {'x', 'y', '@'}",
    "base class": "class B:\n def g(self): return @\nclass A(B):\n def __call__(a, s): 0\nf = A()",
    "bound method": "class A:\n def run(self, s): return self.k\na = A()\na.k = @\nf = a.run",
    "property": "class A:\n k = property(lambda self: @)\ndef f(s): return A().k",
    "static method": "class A:\n k = staticmethod(lambda: @)\ndef f(s): return A.k()",
    "cached property": "class A:\n k = functools.cached_property(lambda a: @)\ndef f(s): A().k",
    "dataclass": "@dataclasses.dataclass\nclass A:\n k: int\na = A(@)\ndef f(s): return a",
    "enum": "class E(enum.Enum):\n A = @\ndef f(s): return E.A",
    "cache": "g = functools.cache(lambda: @)\ndef f(s): return g()",
    "vectorize": "g = np.vectorize(lambda x: @)\ndef f(s): return g(s)",
    "object array": "a = np.array([['x'], {'k': @}], dtype=object)\ndef f(s): return a",
    "array's type": "a = np.zeros(2, ['i8', 'f8'][@ - 1])\ndef f(s): return a",
    "frame": "a = pd.DataFrame({'x': ['a', 'b']}, index=['u', '@'])\ndef f(s): return a",
    "pattern": "a = re.compile('@')\ndef f(s): return a",
    "beside a lock": "a = threading.Lock(), sys.__stderr__, @\ndef f(s): return a",
}
KEYS = """
from bayes_posi.studies.methods import parse_methods
from bayes_posi.studies.replication import Cell
import bayes_posi as bp
def key(source):
    exec(source, space := {"__name__": "__main__"})
    return Cell(bp.Scenario(), parse_methods({"own": space["f"]}, ()), 0.05, 0).key
"""


def key(source):
    exec(KEYS, space := {})
    return space["key"](source)


def edited(name, digit):
    return PRELUDE + EDITS[name].replace("@data", "\0").replace("@", digit).replace("\0", "@data")


@pytest.mark.parametrize("name", EDITS)
def test_a_key_changes_with_an_edit_and_only_then(name):
    assert key(edited(name, "1")) == key("\n\nUNUSED = 1\n" + edited(name, "1"))
    assert key(edited(name, "1")) != key(edited(name, "2"))


def test_keys_are_the_same_in_another_process():
    sources = [edited(name, "1") for name in EDITS]
    script = f"{KEYS}\nprint(*map(key, {sources!r}))"
    environment = os.environ | {"PYTHONHASHSEED": "random"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert dict(zip(EDITS, printed.split(), strict=True)) == {
        name: key(source) for name, source in zip(EDITS, sources, strict=True)
    }


def test_a_function_whose_state_cannot_be_read_is_never_reused():
    source = "g = (k for k in 'ab')\ndef f(s): return next(g)"
    with pytest.warns(UserWarning, match="generator"):
        assert key(source) != key(source)


@pytest.fixture
def own_module(tmp_path, monkeypatch):
    (tmp_path / "own_settings.py").write_text("STEPS = 1\nUNUSED = 0\n")
    (tmp_path / "own_selectors.py").write_text(
        "import bayes_posi as bp, own_settings\n"
        "def named(X, y): return bp.stepwise(X, y, steps=own_settings.STEPS, sigma=1)\n"
        "def imported(X, y):\n"
        " from own_settings import STEPS\n"
        " return bp.stepwise(X, y, steps=STEPS, sigma=1)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("own_selectors")
    del sys.modules["own_selectors"], sys.modules["own_settings"]


@pytest.mark.parametrize(
    ("name", "workers"),
    [("named", 1), ("imported", 1), pytest.param("named", 2, marks=pytest.mark.slow)],
)
def test_a_change_in_another_module_is_recomputed(own_module, name, workers, tmp_path):
    options = TINY | {"methods": "naive", "store": tmp_path / "s.db", "workers": workers}
    for steps, unused in ((1, 0), (2, 0), (2, 1)):
        own_module.own_settings.STEPS, own_module.own_settings.UNUSED = steps, unused
        found = bp.study(selector=getattr(own_module, name), **options)
        assert set(found.runs["selected"]) == {steps}
    with closing(sqlite3.connect(options["store"])) as store:
        assert store.execute("SELECT count(*) FROM replications").fetchone() == (4,)


def cell(scenario, methods="naive", regions=()):
    return Cell(scenario, parse_methods(methods, regions), 0.05, 0)


def test_the_first_releases_keys_are_unchanged():
    own = bp.Scenario(
        design=np.arange(60.0).reshape(20, 3) ** 2 % 7,
        signal=np.array([1.0, 0, 0]),
        lam=0.1,
        options={"penalty_weights": [1, 0, 2]},
        noise="t",
    )
    stepwise = bp.Scenario(n=20, p=5, selector="stepwise", options={"steps": 2})
    cells = [
        cell(own),
        cell(stepwise, {"a": {"method": "polyhedral", "given": "signs"}}, "box"),
        cell(bp.Scenario(n=20, p=5, lam=100.0), ["calibrated", "naive"]),
    ]
    assert [c.key[:12] for c in cells] == ["9246d646ccf3", "37cca6d1e287", "9e23d5c04cd5"]


def test_a_new_field_matters_only_off_its_default():
    @dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
    class Later(bp.Scenario):
        weather: str = "fine"
        extras: dict = dataclasses.field(default_factory=dict)

    first, later = (cell(kind(n=20, p=5, lam=0.2)) for kind in (bp.Scenario, Later))
    assert later.key == first.key
    assert later.replicate(0) == first.replicate(0)
    assert cell(Later(n=20, p=5, lam=0.2, weather="wet")).key != first.key


def test_records_of_a_corrected_method_open_whole_and_say_so(tmp_path, capsys):
    path = tmp_path / "s.db"
    options = TINY | {"lam": 100.0, "methods": ["calibrated", "naive"], "store": path}
    fresh = bp.study(**options)
    assert "OUTDATED" not in str(bp.study(**options))
    with closing(sqlite3.connect(path)) as store, store:
        older = json.dumps({"selected": [], "true": [], "methods": {}})
        store.execute("UPDATE replications SET record = ?", (older,))

    with pytest.warns(UserWarning, match="calibrated has been corrected since 2 of"):
        opened = bp.study(**options)
    pd.testing.assert_frame_equal(opened.summary(), fresh.summary())
    assert str(opened).count("OUTDATED") == 1
    command = "study --n 20 --p 5 --lam 100 --methods calibrated naive --workers 1 --format csv"
    assert main([*command.split(), "--replications", "2", "--store", str(path)]) == 0
    assert "OUTDATED" in capsys.readouterr().err

    with pytest.warns(UserWarning, match="OUTDATED"):
        longer = bp.study(**options | {"replications": 5})
    counts = longer.runs["method"].value_counts().to_dict()
    assert counts == {"naive": 5, "calibrated": 3, "calibrated (before its correction)": 2}


@pytest.mark.parametrize("change", [{}, {"known_sigma": False}, {"clusters": 5}])
def test_older_records_are_outdated_only_if_their_covariance_was_estimated(change, tmp_path):
    options = TINY | {"lam": 100.0, "methods": "polyhedral", "store": tmp_path / "s.db"} | change
    bp.study(**options)
    with closing(sqlite3.connect(options["store"])) as store, store:
        store.execute("UPDATE replications SET record = json_set(record, '$.corrections', 1)")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert ("OUTDATED" in str(bp.study(**options))) == bool(change)


def test_a_package_installed_in_any_folder_is_not_the_users_code(tmp_path):
    from bayes_posi.studies.user_code import is_own_file

    for name in ("theirs/__init__.py", "theirs-1.dist-info/RECORD", "mine.py"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("theirs/__init__.py,,\n")
    assert not is_own_file(str(tmp_path / "theirs" / "__init__.py"))
    assert is_own_file(str(tmp_path / "mine.py"))
