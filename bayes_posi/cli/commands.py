"""What each subcommand does."""

import sys
import warnings
from argparse import Namespace
from typing import Any

import bayes_posi as bp
from bayes_posi.cli.formats import FORMATS
from bayes_posi.data.files import find_column, read_table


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

    selection = bp.lasso(
        X, y, penalty_weights=weights, **options("lam", "sigma", "intercept", "standardize", "seed")
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bp.ConvergenceWarning)  # they are among the notes
        result = bp.randomized(
            selection, **options("alpha", "given", "sampler", "plugins", "draws", "warmup", "seed")
        )
    output = FORMATS[arguments.format](result)
    # A name that the terminal cannot show must not cost the user the result.
    encoding = sys.stdout.encoding or "utf-8"
    print(output.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    if arguments.format != "table":
        _say(f"{result._heading}\n{result._caveat}")
    if not result.converged:
        _say("Warning: this result has not converged; see the notes.")
    for note in result.notes:
        _say(f"Note: {note}")
    return result


def _say(text: str) -> None:
    print(text, file=sys.stderr)
