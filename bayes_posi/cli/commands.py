"""What each subcommand does."""

import inspect
import json
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import bayes_posi as bp
from bayes_posi.cli.formats import FORMATS, STUDY_FORMATS
from bayes_posi.data.files import find_column, read_table

_ADVICE = """Which --method?
  calibrated  short, finite intervals that kept their level in our simulations: start here
  polyhedral  an exact guarantee, for intervals that are often several times longer
  randomized  Min and Zhou's method, shown by default; it covers weak real effects too seldom"""
_SELECTOR_FLAGS = (
    "lam",
    "kappa",
    "sigma",
    "intercept",
    "standardize",
    "threshold",
    "l1_ratio",
    "steps",
    "k",
)
_METHOD_FLAGS = (
    *("given", "sampler", "mean_set", "plugins", "draws", "warmup"),
    *("by", "kind", "max_size", "approximate"),
)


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
    if arguments.format == "table" and len(table) > 1 and result._sample is not None:
        pair = table["p_value"].nsmallest(2).index
        region = result.region(pair)
        print(f"\n{region}\nIt {'holds' if region.contains([0, 0]) else 'excludes'} (0, 0).")
    _say(f"\n{_ADVICE}")
    _say("\nOn your own data: bayes-posi infer FILE --response NAME")


def study(arguments: Namespace) -> None:
    options = {name: value for name, value in vars(arguments).items() if value is not None}
    for name in ("command", "format", "plot"):
        options.pop(name, None)
    if arguments.methods:
        options["methods"] = {text: _method_of(text) for text in arguments.methods}
    if arguments.options:
        options["options"] = _options_of(arguments.options)
    if arguments.plot:
        _check_destination(arguments.plot, arguments.store)
        if arguments.plot.suffix.lower() not in (".png", ".pdf", ".svg"):
            raise bp.InputError(f"--plot must end in .png, .pdf or .svg; got {arguments.plot}.")
    found = bp.study(progress=True, **options)
    print(STUDY_FORMATS[arguments.format](found), flush=True)
    for failures in found._failures() if arguments.format != "table" else ():
        _say(failures)
    if arguments.plot:
        found.plot().savefig(arguments.plot, dpi=150)
    always_failed = found.runs.groupby("method")["failed"].all()
    if always_failed.any():
        raise bp.InputError(
            f"{always_failed.idxmax()} failed on every data set; the cause is above."
        )


def _method_of(text: str) -> dict[str, Any]:
    name, _, rest = text.partition(":")
    return {"method": name, **_options_of(rest)}


def _options_of(text: str) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for key, _, value in (part.partition("=") for part in text.split(",") if part):
        try:
            options[key] = json.loads(value.lower())
        except ValueError:
            options[key] = value
    return options


def _analyse(X: Any, y: Any, weights: dict[str, float], arguments: Namespace) -> "bp.Result":
    if arguments.out:
        _check_destination(arguments.out, getattr(arguments, "file", None))
    selector = arguments.select or ("sqrt_lasso" if arguments.method == "truncated_t" else "lasso")
    if selector == "sqrt_lasso" and not arguments.select and arguments.lam is not None:
        _say(
            "Note: --lam is on the square-root lasso's scale. For the lasso's, add --select lasso."
        )
    if weights and "penalty_weights" not in inspect.signature(getattr(bp, selector)).parameters:
        raise bp.InputError(f"{selector} has no --unpenalized. Leave that flag out.")
    select = _with_flags(selector, _SELECTOR_FLAGS, arguments)
    infer = _with_flags(arguments.method, _METHOD_FLAGS, arguments)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bp.ConvergenceWarning)  # they are among the notes
        result = infer(select(X, y, **{"penalty_weights": weights} if weights else {}))
    if arguments.adjust:
        result = result.adjust(arguments.adjust)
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


def _with_flags(name: str, flags: tuple[str, ...], arguments: Namespace) -> Callable[..., Any]:
    """The public function with the `flags` that were given, which it must know."""
    function = getattr(bp, name)
    known = inspect.signature(function).parameters
    options = {flag: value for flag in flags if (value := getattr(arguments, flag)) is not None}
    for flag in options.keys() - known:
        raise bp.InputError(f"{name} has no --{flag.replace('_', '-')}. Leave that flag out.")
    for flag in set(flags) & known.keys() - options.keys():
        if known[flag].default is inspect.Parameter.empty:
            raise bp.InputError(f"{name} needs --{flag}. Add that flag.")
    shared = {"alpha": arguments.alpha, "seed": arguments.seed, "progress": True}
    return partial(function, **options, **{k: v for k, v in shared.items() if k in known})


def _check_destination(path: Path, source: Path | None) -> None:
    """Before the work, so that none is lost."""
    if not path.parent.is_dir() or path.is_dir():
        raise bp.InputError(f"Cannot write {path}. Name a file in a folder that exists.")
    if source is not None and path.resolve() == source.resolve():
        raise bp.InputError(f"Writing {path} would replace the data. Choose another name.")


def _say(text: str) -> None:
    print(text, file=sys.stderr)
