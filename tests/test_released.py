"""Every released name, argument, default and flag is still there. tests/surface.py records them."""

import json
from pathlib import Path
from unittest import mock

import pytest
import surface
from problems import ROOT

from bayes_posi.cli import main

RELEASES = sorted((ROOT / "tests" / "data").glob("surface_*.json"))
each_release = pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)


def broken_names(released, present):
    for name, old in released.items():
        if name not in present or (old is not None and present[name] is None):
            yield f"{name} is gone"
        elif old is not None:
            yield from (f"{name}: {fault}" for fault in broken_calls(old, present[name]))


def broken_calls(old, new):
    old, new = ([parameter.split(" ", 2) for parameter in side] for side in (old, new))
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR"):
            if kind not in [parameter[1] for parameter in new]:
                yield f"{name} is gone"
        elif name not in now:
            yield f"{name} is gone"
        elif kind != "KEYWORD_ONLY" and now[name][:2] != (place, kind):
            yield f"{name} has moved"
        elif default not in ("required", now[name][2]):
            yield f"{name} has another default"
    for name, kind, default in new:
        if default == "required" and "VAR" not in kind and name not in [p[0] for p in old]:
            yield f"{name} is newly required"


def broken_flags(released, present):
    for flag, old in released.items():
        new = present.get(flag)
        if new is None:
            yield f"{flag} is gone"
        elif (new["default"], new["values"]) != (old["default"], old["values"]):
            yield f"{flag} has another default, or takes other values"
        elif new["choices"] and not set(old["choices"] or [None]) <= set(new["choices"]):
            yield f"{flag} has lost a choice"
    commands = {flag.split()[0] for flag in released}
    for flag, new in present.items():
        was_required = released.get(flag, {}).get("required")
        if new["required"] and not was_required and flag.split()[0] in commands:
            yield f"{flag} is newly required"


@each_release
def test_released_names_keep_their_arguments_and_defaults(path):
    assert not list(broken_names(json.loads(path.read_text())["names"], surface.names()))


@each_release
def test_released_flags_keep_their_defaults_and_choices(path):
    present = surface.flags()
    # --cluster may now take two names. The next test shows that one is still read as it was.
    present["infer --cluster"]["values"] = present["infer file"]["values"] = None
    assert not list(broken_flags(json.loads(path.read_text())["flags"], present))


@pytest.mark.parametrize("words", ["- --cluster id", "--cluster id -"])
def test_the_file_may_still_follow_a_column_of_clusters(words):
    with mock.patch("bayes_posi.cli.commands.infer") as infer:
        main.main(["infer", "--response", "y", *words.split()])
    (arguments,) = infer.call_args.args
    assert (arguments.file, arguments.cluster) == (Path("-"), ["id"])


def test_a_released_command_keeps_its_method():
    from bayes_posi.cli.default_method import released_method

    arguments = main._parser().parse_args(["infer", "data.csv", "--response", "y"])
    assert released_method(arguments) == "randomized"


def test_each_kind_of_break_is_noticed():
    released = json.loads(RELEASES[0].read_text())
    names, flags = released["names"], released["flags"]
    X, y, *rest = names["lasso"]
    for changed in (
        None,
        [y, X, *rest],
        [X, y, *rest[1:]],
        [X, y, *rest, "new KEYWORD_ONLY required"],
        [parameter.replace("cv1se", "cvmin") for parameter in names["lasso"]],
    ):
        assert list(broken_names(names, names | {"lasso": changed}))
    for change in ({"default": "'calibrated'"}, {"choices": ["naive"]}, {"required": True}):
        changed = flags["infer --method"] | change
        assert list(broken_flags(flags, flags | {"infer --method": changed}))
