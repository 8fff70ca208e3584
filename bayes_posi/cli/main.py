"""The `bayes-posi` command. Nothing heavy is imported until the arguments have been parsed."""

import argparse
import gc
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from bayes_posi import __version__
from bayes_posi._support.catalog import AFTER_ESTIMATES, METHODS, ROW_BY_ROW, SELECTORS
from bayes_posi._support.errors import InputError
from bayes_posi._support.streams import say
from bayes_posi.cli.estimate_flags import add_estimate_options
from bayes_posi.cli.file_flags import add_reading_options, add_table_options, settle_file
from bayes_posi.cli.pattern_flags import COMMANDS, add_pattern_options, number_or_name

_OBJECTS_BETWEEN_COLLECTIONS = 200_000
_BETA = "the part of alpha for hybrid's outer bound (default: a tenth)"


def main(argv: Sequence[str] | None = None) -> int:
    arguments = (parser := _parser()).parse_args(argv)
    if arguments.command == "infer":
        settle_file(parser, arguments)
    arguments.any_flags = len(sys.argv[1:] if argv is None else argv) > 1
    try:
        with (
            # A program that calls this with arguments keeps its own settings.
            _own_process() if argv is None else nullcontext(),
            # Only a study has workers to stop. Other commands are best ended at once.
            _stopping_in_order() if arguments.command == "study" else nullcontext(),
        ):
            from bayes_posi.cli import commands

            name = "pattern" if arguments.command in COMMANDS else arguments.command
            getattr(commands, name)(arguments)
    except InputError as error:
        say(f"bayes-posi: error: {error}")
        return 2
    except MemoryError:
        say("bayes-posi: error: Out of memory. Use fewer rows or columns.")
        return 2
    except KeyboardInterrupt as stop:
        for note in getattr(stop, "__notes__", ()):
            say(f"bayes-posi: {note}")
        return 143 if isinstance(stop, _Terminated) else 130
    except BrokenPipeError:
        return 141
    return 0


@contextmanager
def _own_process() -> Iterator[None]:
    from bayes_posi.cli.program_cache import keeping_programs

    # Looking for garbage among the libraries' objects, as they load and at exit, takes a fifth of
    # a short run.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    with keeping_programs():
        yield
    gc.freeze()


class _Terminated(KeyboardInterrupt):
    """SIGTERM, which is tidied up after as Ctrl-C is."""


@contextmanager
def _stopping_in_order() -> Iterator[None]:
    def stop(*_: object) -> None:
        raise _Terminated

    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


class _NamedMethod(argparse.Action):
    """Tells `--method randomized` from no flag."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option: Any = None) -> None:
        namespace.method, namespace.method_named = values, True


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bayes-posi",
        description="Confidence intervals for the features that a lasso selects.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    summary = "select with the lasso and print intervals for a table of data"
    infer = commands.add_parser("infer", help=summary, description=summary, allow_abbrev=False)
    add_reading_options(infer)
    _add_analysis_options(infer)

    summary = "compare three methods on the diabetes data; with any flag, run one as infer does"
    demo = commands.add_parser("demo", help=summary, description=summary, allow_abbrev=False)
    _add_analysis_options(demo)

    summary = "correct the best arms of an experiment, or the hits of a scan, for being picked"
    winners = commands.add_parser("winners", help=summary, description=summary, allow_abbrev=False)
    add_estimate_options(winners)
    add_table_options(winners)
    _add_winners_options(winners)

    for name, command in COMMANDS.items():
        words = {"help": command.summary, "description": command.summary}
        pattern = commands.add_parser(name, **words, allow_abbrev=False)  # type: ignore[arg-type]
        add_pattern_options(pattern, command)
        add_table_options(pattern)
        add = pattern.add_argument_group("inference").add_argument
        methods = ["polyhedral", "naive", "carved", "split"]
        add("--method", choices=methods, help="default: polyhedral; carved with --holdback")
        _add_shared_options(pattern, add)

    summary = "measure the methods' coverage on simulated data"
    study = commands.add_parser("study", help=summary, description=summary, allow_abbrev=False)
    _add_study_options(study)
    return parser


def _add_winners_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("selection").add_argument
    add("--top", type=int, help="how many of the largest estimates to select (default: 1)")
    add("--threshold", type=float, help="or select each whose |z| is above this")
    add("--holdback", type=float, metavar="SHARE", help="keep this share from the selection")

    add = parser.add_argument_group("inference").add_argument
    add(
        "--method",
        choices=AFTER_ESTIMATES,
        metavar="NAME",
        help=f"{', '.join(AFTER_ESTIMATES)} (default: polyhedral; carved with --holdback)",
    )
    add("--given", choices=["active_set", "signs"], help="what to condition on")
    add("--beta", type=float, help=_BETA)
    _add_shared_options(parser, add)


def _add_shared_options(parser: argparse.ArgumentParser, add: Callable[..., Any]) -> None:
    """`add` puts an option among those of the inference."""
    add("--alpha", type=float, default=0.05, help="one minus the coverage (default: 0.05)")
    add("--adjust", choices=["holm", "bh"], help="add p-values adjusted for their number")
    add("--seed", type=int, default=0, help="default: 0")

    add = parser.add_argument_group("output").add_argument
    add("--format", choices=["table", "csv", "json"], default="table", help="default: table")
    add("--out", type=Path, metavar="FIT.nc", help="also save the result, as netCDF")
    add("--report", type=Path, metavar="OUT.html", help="also write a self-contained HTML report")


def _add_study_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("scenarios (every combination is run)").add_argument
    designs = ["identity", "toeplitz", "exponential_decay", "equicorrelated"]
    add("--design", nargs="+", choices=designs, help="default: toeplitz")
    add("--rho", nargs="+", type=float, help="the design's correlation")
    add("--n", nargs="+", type=int, help="rows (default: 100)")
    add("--p", nargs="+", type=int, help="features (default: 200)")
    add("--signal", nargs="+", type=float, help="each true coefficient (default: from U(-1, 1))")
    add("--sparsity", nargs="+", type=int, help="how many are not 0 (default: 5)")
    add("--noise", nargs="+", choices=["normal", "t", "skewed", "unequal"], help="default: normal")
    add("--clusters", nargs="+", type=int, help="how many clusters of rows (default: none)")
    add("--family", nargs="+", help="gaussian (the default), or any other that infer takes")
    add("--event-rate", nargs="+", type=float, help="with --family, the mean events a row")
    add("--lam", nargs="+", type=number_or_name, help="numbers or rules (default: cv1se)")
    add("--holdback", nargs="+", type=float, help="shares kept from the selection (default: 0)")
    add("--select", dest="selector", choices=SELECTORS, help="default: lasso")
    add("--options", metavar="KEY=VALUE,...", help="for the selector, such as steps=5")
    add("--estimate-sigma", dest="known_sigma", action="store_false", help="default: it is known")

    add = parser.add_argument_group("the run").add_argument
    add(
        "--methods",
        nargs="+",
        metavar="NAME[:KEY=VALUE,...]",
        help="such as polyhedral:given=signs (default: naive randomized calibrated polyhedral; "
        "with --holdback, naive carved split)",
    )
    add("--regions", nargs="+", metavar="SHAPE", help="such as l2, pairs:hpd or all:box")
    add("--replications", type=int, help="data sets for each cell (default: 200)")
    add("--alpha", type=float, help="one minus the coverage (default: 0.05)")
    add("--seed", type=int, help="default: 0")
    add("--store", type=Path, metavar="FILE", help="keep replications here, and resume from them")
    add("--workers", type=int, help="processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's cluster")
    add("--format", choices=["table", "csv", "json"], default="table", help="default: table")
    add("--plot", type=Path, metavar="FILE.png", help="also draw coverage and length")


def _add_analysis_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("selection").add_argument
    add(
        "--select",
        choices=SELECTORS + ROW_BY_ROW,
        help="default: lasso; sqrt_lasso for --method truncated_t",
    )
    add(
        "--lam",
        type=number_or_name,
        help="the penalty, or cv1se, cvmin or theory (default: cv1se). For the lasso it is "
        "scikit-learn's alpha; sqrt_lasso has its own scale, and only the rule theory",
    )
    add("--positive", action="store_const", const=True, help="select only positive effects")
    add("--kappa", type=float, help="the factor in sqrt_lasso's rule for lam (default: 0.8)")
    add("--threshold", type=float, help="for thresholded_lasso, on the scale of lam")
    add("--l1-ratio", type=float, help="for elastic_net (default: 0.5)")
    add("--steps", type=int, help="for stepwise and lar")
    add("--k", type=int, help="how many features marginal_screening keeps")
    add("--max-depth", type=int, help="for regression_tree (default: 3)")
    add("--min-samples-leaf", type=int, help="the fewest rows in a tree's leaf (default: 1)")
    add("--ccp-alpha", type=float, help="how hard a tree is pruned (default: 0)")
    add(
        "--errors",
        choices=["constant", "robust"],
        help="robust allows unequal variances (default: constant; robust with --treatment, "
        "or once gaps are filled)",
    )
    add("--ties", choices=["efron", "breslow"], help="for --family cox (default: efron)")
    add(
        "--estimator", choices=["refit", "one_step", "firth"], help="with --family (default: refit)"
    )
    add(
        "--holdback",
        type=float,
        metavar="SHARE",
        help="keep this share of the information, such as 0.2, from the selection; the default "
        "method is then carved",
    )
    add("--sigma", type=float, help="the noise standard deviation (default: estimated)")
    add(
        "--no-intercept",
        dest="intercept",
        action="store_const",
        const=False,
        help="fit no intercept",
    )
    add(
        "--no-standardize",
        dest="standardize",
        action="store_const",
        const=False,
        help="penalize the columns on their own scales",
    )

    add = parser.add_argument_group("inference").add_argument
    parser.set_defaults(method_named=False)
    add(
        "--method",
        action=_NamedMethod,
        choices=METHODS,
        default="randomized",
        metavar="NAME",
        help=f"{', '.join(METHODS)} (default: calibrated; but randomized, which covers less well, "
        "for a plain linear lasso)",
    )
    add(
        "--given",
        choices=["active_set", "signs", "inclusion"],
        help="what to condition on (default: active_set; signs for calibrated and posterior)",
    )
    add("--sampler", choices=["auto", "mh", "nuts", "algorithm3"], help="default: auto")
    add("--mean-set", choices=["selected", "stein", "full"], help="default: selected")
    add("--plugins", type=int, help="how many plug-in means to draw")
    add("--draws", type=int, help="draws for each plug-in mean, or of a bootstrap")
    add("--warmup", type=int, help="sweeps to discard (default: until the chains agree)")
    add("--by", choices=["t", "l1"], help="how stable picks its high-value set (default: t)")
    add(
        "--kind",
        choices=["posi", "scheffe", "bonferroni", "bonferroni_models"],
        help="the constant of simultaneous (default: posi)",
    )
    add("--max-size", type=int, help="the largest model that simultaneous must cover")
    add("--approximate", action="store_const", const=True, help="truncated_t's normal form")
    add("--beta", type=float, help=_BETA)
    _add_shared_options(parser, add)

    add = parser.add_argument_group("the full model").add_argument
    add(
        "--features", nargs="+", action="extend", metavar="NAME", help="for debiased (default: all)"
    )
    add("--node-lam", type=number_or_name, help="debiased's node-wise penalty (default: scaled)")
    add("--robust", action="store_const", const=True, help="debiased allows unequal variances")
    add(
        "--simultaneous", action="store_const", const=True, help="debiased's intervals hold at once"
    )
    add("--splits", type=int, help="for multi_split (default: 50)")

    add = parser.add_argument_group("the effect of a treatment").add_argument
    for flag, meaning in (
        ("--treatment", "the columns whose effects you want; the rest are controls"),
        ("--controls", "adjust for just these columns"),
    ):
        add(flag, nargs="+", action="extend", metavar="NAME", help=meaning)
    add("--learner", choices=["lasso", "forest"], help="for double_ml (default: lasso)")
    add("--folds", type=int, help="for double_ml (default: 5)")
    add("--repeats", type=int, help="how many splits into folds double_ml makes (default: 5)")
