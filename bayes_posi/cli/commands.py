"""What each subcommand does."""

import inspect
import json
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import bayes_posi as bp
from bayes_posi._support.catalog import USUAL_SELECTORS
from bayes_posi._support.global_state import ignoring
from bayes_posi._support.streams import say
from bayes_posi._support.writing import replacing
from bayes_posi.cli.data_files import read_data, read_new_rows
from bayes_posi.cli.default_method import released_method, second_opinion
from bayes_posi.cli.demo_screen import screen, wrapped
from bayes_posi.cli.estimate_flags import read_estimates
from bayes_posi.cli.outputs import check_destinations, deliver, show
from bayes_posi.cli.pattern_flags import COMMANDS
from bayes_posi.cli.text_output import FORMATS, STUDY_FORMATS
from bayes_posi.reports.printing import guarantee_line
from bayes_posi.results.result import record_of

_DIABETES = "Diabetes data (Efron et al., 2004): 442 patients' disease progression in a year."
_MEANINGS = {
    "bmi": "body mass index",
    "bp": "blood pressure",
    "s3": "HDL cholesterol",
    "s5": "log triglycerides",
}
_ADVICE = """Which --method?
  calibrated  short, finite intervals that kept their level in our simulations: start here
  carved      an exact guarantee and intervals under twice the naive length; add --holdback 0.2
  polyhedral  an exact guarantee, for intervals that are often several times longer
  randomized  Min and Zhou's method, shown by default; it covers weak real effects too seldom
  debiased    another question: every feature's coefficient in the full model, selected or not"""
_SELECTOR_FLAGS = (
    "lam",
    "kappa",
    "sigma",
    "intercept",
    "standardize",
    "threshold",
    "l1_ratio",
    "positive",
    "errors",
    "ties",
    "estimator",
    "holdback",
    "steps",
    "k",
    *("max_depth", "min_samples_leaf", "ccp_alpha"),
)
_METHOD_FLAGS = (
    *("given", "sampler", "mean_set", "plugins", "draws", "warmup"),
    *("by", "kind", "max_size", "approximate", "beta"),
    *("features", "node_lam", "robust", "simultaneous", "splits"),
    *("treatment", "controls", "learner", "folds", "repeats"),
)


def infer(arguments: Namespace) -> None:
    for source in filter(None, (arguments.file, arguments.response_file, arguments.predict)):
        check_destinations({"--out": arguments.out, "--report": arguments.report}, source)
    X, y, given = read_data(arguments)
    name = y.name if y.ndim == 1 else f"Time to {y.columns[1]}"
    _analyse(X, y, given, arguments, f"{name} in {arguments.file.name}")


def winners(arguments: Namespace) -> None:
    destinations = {"--out": arguments.out, "--report": arguments.report}
    check_destinations(destinations, arguments.file, arguments.cov)
    select = _with_flags("winners", ("top", "threshold", "holdback"), arguments)
    result = _exact_result(
        lambda: select(**read_estimates(arguments)), ("given", "beta"), arguments
    )
    deliver(_outputs(result, arguments, f"The winners in {arguments.file.name}"))


def pattern(arguments: Namespace) -> None:
    command, labels = COMMANDS[arguments.command], getattr(arguments, "labels", None)
    destinations = {"--out": arguments.out, "--report": arguments.report, "--labels": labels}
    check_destinations(destinations, arguments.file)
    select = _with_flags(command.selector, (*command.flags, "missing", "holdback"), arguments)
    data = command.read(arguments)
    result = _exact_result(partial(select, **data), (), arguments)
    outputs = _outputs(result, arguments, f"{command.title} in {arguments.file.name}")
    if labels:
        outputs.append(partial(_save_labels, data["X"], result.selection, labels))
    deliver(outputs)


def _exact_result(
    select: Callable[[], "bp.Selection"], flags: tuple[str, ...], arguments: Namespace
) -> "bp.Result":
    method = arguments.method or ("carved" if arguments.holdback else "polyhedral")
    infer = _with_flags(method, flags, arguments)
    with ignoring(bp.ConvergenceWarning):  # they are among the notes
        result = infer(select())
    return result.adjust(arguments.adjust) if arguments.adjust else result


def _save_labels(X: Any, selection: Any, path: Path) -> None:
    """Rows with no names are numbered from 1, and those that were dropped are left out."""
    from bayes_posi.design.containers import is_unlabelled
    from bayes_posi.reports.markup import as_csv

    names = X.index + 1 if is_unlabelled(X.index) else X.index
    table = X.set_axis(names.map(str).rename("row")).dropna()[[]].assign(cluster=selection.labels)
    with replacing(path) as unfinished:
        unfinished.write_text(as_csv(table), "utf-8-sig", "backslashreplace", "")


def demo(arguments: Namespace) -> None:
    from sklearn.datasets import load_diabetes

    check_destinations({"--out": arguments.out, "--report": arguments.report})
    X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    if not arguments.any_flags:
        _side_by_side(bp.lasso(X, y))
        return
    say(f"{_DIABETES}\n")
    result = _analyse(X, y, {}, arguments, "Disease progression in the diabetes data")
    record = record_of(result)
    if arguments.format == "table" and len(record.table) > 1 and record.can_make("l2"):
        region = result.region(record.strongest_pair)
        show(f"\n{region}\nIt {'holds' if region.contains([0, 0]) else 'excludes'} (0, 0).")
    say(f"\n{_ADVICE}")
    say("\nOn your own data: bayes-posi infer FILE --response NAME --report report.html")


def _side_by_side(selection: "bp.Selection") -> None:
    with ignoring(bp.ConvergenceWarning):  # they are among the notes
        corrected = [record_of(f(selection, progress=True)) for f in (bp.randomized, bp.calibrated)]
    show(f"{_DIABETES}\n{screen(record_of(bp.naive(selection)), corrected, _MEANINGS)}")
    problems = (f"{view.method}: {text}" for view in corrected for text in view.problems)
    for note in (*problems, *selection.notes):
        say(wrapped(f"Note: {note}"))


def study(arguments: Namespace) -> None:
    options = {name: value for name, value in vars(arguments).items() if value is not None}
    for name in ("command", "any_flags", "format", "plot"):
        options.pop(name, None)
    if arguments.methods:
        options["methods"] = {text: _method_of(text) for text in arguments.methods}
    if arguments.options:
        options["options"] = _options_of(arguments.options)
    if arguments.plot:
        check_destinations({"--plot": arguments.plot}, arguments.store)
        if arguments.plot.suffix.lower() not in (".png", ".pdf", ".svg"):
            raise bp.InputError(f"--plot must end in .png, .pdf or .svg; got {arguments.plot}.")
    with ignoring(UserWarning, "OUTDATED"):  # it is among the notes
        found = bp.study(progress=True, **options)
    outputs: list[Callable[[], object]] = [lambda: show(STUDY_FORMATS[arguments.format](found))]
    if arguments.format != "table":
        from bayes_posi.studies.findings import notes_of

        outputs += [partial(say, note) for note in notes_of(found)]
    if arguments.plot:
        outputs.append(partial(_save_plot, found, arguments.plot))
    deliver(outputs)
    always_failed = found.runs.groupby("method")["failed"].all()
    if always_failed.any():
        raise bp.InputError(
            f"{always_failed.idxmax()} failed on every data set; the cause is above."
        )


def _save_plot(found: Any, path: Path) -> None:
    with replacing(path) as unfinished:
        found.plot().savefig(unfinished, format=path.suffix[1:].lower(), dpi=150)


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


def _analyse(
    X: Any, y: Any, options: dict[str, Any], arguments: Namespace, title: str
) -> "bp.Result":
    """`options` are for the function that takes X and y."""
    from bayes_posi.methods.infer import steps_of

    named = arguments.method if arguments.method_named else released_method(arguments)
    steps = steps_of(named, arguments.select, arguments.treatment, arguments.holdback)
    first, method = steps[0], steps[-1]
    groups = [_SELECTOR_FLAGS, _METHOD_FLAGS] if steps[1:] else [_SELECTOR_FLAGS + _METHOD_FLAGS]
    flags = {"select": first} if steps[1:] else {}
    for step, group in zip(steps, groups, strict=True):
        flags |= _with_flags(step, group, arguments).keywords
    if method in USUAL_SELECTORS and not arguments.select and arguments.lam is not None:
        say(f"Note: --lam is on the scale of {first}. For the lasso's, add --select lasso.")
    if (new_rows := getattr(arguments, "predict", None)) and not steps[1:]:
        raise bp.InputError(f"{method} selects no model to predict from. Leave --predict out.")
    for name in sorted(options.keys() - inspect.signature(getattr(bp, first)).parameters.keys()):
        flag = {"penalty_weights": "unpenalized", "sample_weight": "weights"}.get(name, name)
        flag = "formula without an intercept" if name == "intercept" else f"--{flag}"
        mend = "Use --select lasso with calibrated or polyhedral" if name == "family" else ""
        if mend and arguments.treatment:
            mend = "To keep a treatment in such a model, use --unpenalized in place of --treatment"
        raise bp.InputError(f"{first} has no {flag}. {mend or 'Leave that flag out'}.")
    with ignoring(bp.ConvergenceWarning):  # they are among the notes
        result = bp.infer(X, y, method=method, **flags | options)
    if arguments.adjust:
        result = result.adjust(arguments.adjust)
    try:
        rows = read_new_rows(arguments, result.selection) if new_rows else None
        outputs = _outputs(result, arguments, title, rows)
    except bp.InputError:  # a fault in the new rows must not cost the result
        deliver(_outputs(result, arguments, title))
        raise
    if method == "randomized" and not arguments.method_named and arguments.command == "infer":
        calibrated = partial(_with_flags("calibrated", _METHOD_FLAGS, arguments), result.selection)
        outputs.append(lambda: say(second_opinion(result, calibrated)))
    deliver(outputs)
    return result


def _outputs(
    result: "bp.Result", arguments: Namespace, title: str, new_rows: Any = None
) -> list[Callable[[], object]]:
    predictions = None
    if new_rows is not None:
        roles = {role: getattr(arguments, role) for role in ("offset", "exposure")}
        predictions = result.predict(new_rows, **{r: c for r, c in roles.items() if c in new_rows})

    def remark() -> None:
        if arguments.format != "table":
            record = record_of(result)
            say("\n".join([record.heading, guarantee_line(record), record.footer]))
            if predictions is not None and arguments.format == "csv":
                say(FORMATS["csv"](result))
            if arguments.format == "csv" and len(tests := record.group_table):
                say(tests.rename_axis(record.words.group).to_string())
            if record.ratio:
                say(f"These are coefficients. Each {record.ratio} is exp(coefficient).")
        if not result.converged:
            say("Warning: this result has not converged; see the notes.")
        for note in result.notes:
            say(f"Note: {note}")

    def report() -> None:
        from bayes_posi.results.report import write_report

        write_report(record_of(result), arguments.report, title, predictions)
        say(f"The report is in {arguments.report}.")

    outputs: list[Callable[[], object]] = [
        lambda: show(FORMATS[arguments.format](result, predictions)),
        remark,
    ]
    if arguments.out:
        outputs.append(partial(result.save, arguments.out))
    if arguments.report:
        outputs.append(report)
    return outputs


def _with_flags(name: str, flags: tuple[str, ...], arguments: Namespace) -> "partial[Any]":
    """The public function with the `flags` that were given, which it must know."""
    function = getattr(bp, name)
    known = inspect.signature(function).parameters
    options = {flag: value for flag in flags if (value := getattr(arguments, flag)) is not None}
    for flag in options.keys() - known:
        negative = "no-" * (options[flag] is False)
        raise bp.InputError(
            f"{name} has no --{negative}{flag.replace('_', '-')}. Leave that flag out."
        )
    for flag in set(flags) & known.keys() - options.keys():
        if known[flag].default is inspect.Parameter.empty:
            raise bp.InputError(f"{name} needs --{flag}. Add that flag.")
    shared = {"alpha": arguments.alpha, "seed": arguments.seed, "progress": True}
    return partial(function, **options, **{k: v for k, v in shared.items() if k in known})
