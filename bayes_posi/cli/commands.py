"""What each subcommand does."""

import inspect
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import bayes_posi as bp
from bayes_posi.cli.formats import FORMATS
from bayes_posi.data.files import find_column, read_table

_METHOD_FLAGS = ("given", "sampler", "mean_set", "plugins", "draws", "warmup")


def infer(arguments: Namespace) -> None:
    X, y, notes = read_table(arguments.file, arguments.response, arguments.drop)
    for note in notes:
        _say(f"Note: {note}")
    names = list(X.columns)
    kept = {find_column(name, names, "--unpenalized"): 0.0 for name in arguments.unpenalized}
    _analyse(X, y, kept, arguments)


def demo(arguments: Namespace) -> None:
    from sklearn.datasets import load_diabetes

    X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    _say("Diabetes data (Efron et al., 2004): disease progression after a year, in 442 patients.\n")
    result = _analyse(X, y, {}, arguments)
    table = result.summary()
    if arguments.format == "table" and len(table) > 1:
        pair = table["p_value"].nsmallest(2).index
        region = result.region(pair)
        print(f"\n{region}\nIt {'holds' if region.contains([0, 0]) else 'excludes'} (0, 0).")
    _say("\nOn your own data: bayes-posi infer FILE --response NAME")


def _analyse(X: Any, y: Any, weights: dict[str, float], arguments: Namespace) -> "bp.Result":
    def options(*names: str) -> dict[str, Any]:
        return {name: getattr(arguments, name) for name in names} | {"progress": True}

    if arguments.out:
        _check_destination(arguments.out, getattr(arguments, "file", None))
    selection = bp.lasso(
        X, y, penalty_weights=weights, **options("lam", "sigma", "intercept", "standardize", "seed")
    )
    method = getattr(bp, arguments.method)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bp.ConvergenceWarning)  # they are among the notes
        result = method(selection, **_method_options(method, arguments))
    output = FORMATS[arguments.format](result)
    # A name that the terminal cannot show must not cost the user the result.
    encoding = sys.stdout.encoding or "utf-8"
    print(output.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    if arguments.format != "table":
        _say(f"{result._heading}\n{result._footer}")
    if not result.converged:
        _say("Warning: this result has not converged; see the notes.")
    for note in result.notes:
        _say(f"Note: {note}")
    if arguments.out:
        result.save(arguments.out)
    return result


def _method_options(method: Callable[..., Any], arguments: Namespace) -> dict[str, Any]:
    """The flags that were given, which the method must know, and those that every method shares."""
    known = inspect.signature(method).parameters
    options = {name: getattr(arguments, name) for name in _METHOD_FLAGS}
    options = {name: value for name, value in options.items() if value is not None}
    for name in options.keys() - known:
        flag = name.replace("_", "-")
        raise bp.InputError(f"--method {arguments.method} has no --{flag}. Leave that flag out.")
    shared = {"alpha": arguments.alpha, "seed": arguments.seed, "progress": True}
    return options | {name: value for name, value in shared.items() if name in known}


def _check_destination(path: Path, source: Path | None) -> None:
    """Before the work, so that none is lost."""
    if not path.parent.is_dir() or path.is_dir():
        raise bp.InputError(f"Cannot write {path}. Name a file in a folder that exists.")
    if source is not None and path.exists() and path.samefile(source):
        raise bp.InputError(f"Writing {path} would replace the data. Choose another name.")


def _say(text: str) -> None:
    print(text, file=sys.stderr)
