"""A methods paragraph that says what was done, with the works that it cites."""

from typing import Any

from bayes_posi._support import literature
from bayes_posi._support.literature import Cited, Work, cite
from bayes_posi.reports.plain_words import listed
from bayes_posi.reports.view import ADJUSTMENTS, View
from bayes_posi.reports.vocabulary import FEATURES

_YEKUTIELI_2012 = Work(
    "Yekutieli, 2012",
    "Yekutieli, D. (2012). Adjusted Bayesian inference for selected parameters. Journal of the "
    "Royal Statistical Society B 74, 515-541.",
)
_YANG_2016 = Work(
    "Yang et al., 2016",
    "Yang, F., Barber, R. F., Jain, P. and Lafferty, J. (2016). Selective inference for "
    "group-sparse linear models. Advances in Neural Information Processing Systems 29, 2469-2477.",
)
_RULES = {
    "given": "",
    "cv1se": " (chosen by cross-validation with the one-standard-error rule)",
    "cvmin": " (chosen to minimize the cross-validated error)",
    "theory": " (set from the simulated correlation of noise with the features)",
    "information criterion": " (chosen by an information criterion)",
    "scaled": " (set by the scaled lasso)",
}
_SIGMAS = {
    "given": Cited("taken as known"),
    "full least squares": Cited("estimated by least squares on all features"),
    "Reid's estimator": cite("estimated from a cross-validated lasso", literature.REID_2016),
    "Reid's estimator, at its floor": cite(
        "set to 0.9 times a scaled lasso's estimate {}, as a cross-validated lasso's was lower",
        literature.SUN_ZHANG_2012,
    ),
    "regularized pseudolikelihood": cite(
        "estimated by regularized pseudolikelihood", literature.TIAN_2018
    ),
    "clear changes": Cited("estimated about the changes that are beyond doubt"),
    "differences": Cited("bounded from the differences of neighbouring values"),
    "clear splits": Cited("estimated about the splits that are beyond doubt"),
    "the scaled lasso": cite("estimated by the scaled lasso", literature.SUN_ZHANG_2012),
}
_CONDITIONS = {
    "active_set": Cited(", conditional on the selected set"),
    "signs": Cited(", conditional on the selected set and {signs}"),
    "inclusion": cite(", conditional on each feature's own selection", literature.LIU_2018),
    "high_value": Cited(", conditional on each feature's selection and on the high-value set"),
}
_PREPARED = {
    "formula": "The model's formula was {}.",
    "absorbed": "We swept out a fixed effect for each of {}.",
    "imputed": "We filled {:,} missing values with their conditional means given the other "
    "features, under a normal law fitted by EM without the response.",
}
_DETAILS = {
    "threshold": "a threshold of {:.4g}",
    "l1_ratio": "an l1 ratio of {:g}",
    "kind": 'the "{}" constant',
    "max_size": "",  # in the view's own words
    "prior": "the {} prior",
    "splits": "{} split(s)",
    "plugins": "{:,} plug-in means",
    "chains": "{} chains",
    "draws": "{:,} draws",
    "seed": "seed {}",
}


def methods_paragraph(view: View) -> tuple[str, list[str]]:
    """The paragraph, and its references."""
    selection = _among_features if view.words is FEATURES else _among_estimates
    sentences = [selection(view), _holdback(view)]
    if len(view.table):
        sentences += [view.wording.noise or _sigma(view.settings), _freedom(view.settings)]
        sentences += [_inference(view), group_sentence(view)]
        limits = "".join(f"; {limit}" for limit in view.wording.limits)
        unsettled = " The sampler had not converged." * bool(view.problems)
        sources = (_YEKUTIELI_2012.reference,) * (view.guarantee == "bayesian")
        sentences.append(Cited(f"{view.promise}{limits}.{unsettled}", sources))
    sentences.append(Cited(_details(view)))
    references = {reference for sentence in sentences for reference in sentence.references}
    paragraph = " ".join(sentence.text for sentence in sentences if sentence.text)
    return paragraph, sorted(references, key=str.casefold)


def _among_estimates(view: View) -> Cited:
    model, selector = view.wording.model, view.wording.selector or Cited("")
    text = f"We assumed {model.text}, and selected {view.wording.tally} by {selector.text}."
    return Cited(text, model.references + selector.references)


def _among_features(view: View) -> Cited:
    facts, model, selector = view.settings, view.wording.model, view.wording.selector
    rows = f"{facts['n']:,} {'weighted ' * facts['weighted']}observations"
    text = f"We fitted {model.text} to {rows} of {facts['p']:,} features."
    if facts["dropped"]:
        alone = ", or for being alone in an absorbed level" * ("absorbed" in facts)
        text += (
            f" We left out {facts['dropped']:,} more, for missing values or a weight of 0{alone}."
        )
    text += "".join(f" {_PREPARED[key].format(facts[key])}" for key in _PREPARED if key in facts)
    if selector is None:
        return Cited(text, model.references)
    columns = {True: "standardized", False: "unscaled"}.get(facts["standardize"], "rescaled")
    how = f"{selector.text} on the {columns} features"
    rule = _RULES[facts["lam_rule"].split(",")[0]]
    if facts["lam"]:
        how += f" at λ = {facts['lam']:.4g}{rule}"
    elif rule:
        how += f", with λ {rule[2:-1]}"
    if view.is_full_model:
        text += f" The method began with {how}."
    else:
        kept = f", including {facts['unpenalized']} kept by design," * bool(facts["unpenalized"])
        how += ", with unequal penalty weights" * facts["penalty_weights"]
        text += f" We selected {facts['selected']} of them{kept} by {how}."
    return Cited(text, model.references + selector.references)


def _holdback(view: View) -> Cited:
    if "holdback" not in (facts := view.settings):
        return Cited("")
    return cite(
        f"We held back {100 * facts['holdback']:.4g}% of the information from the selection and "
        f"its tuning, by {view.words.added_noise} with seed {facts['holdback_seed']} {{}}.",
        literature.TIAN_TAYLOR_2018,
    )


def _sigma(facts: dict[str, Any]) -> Cited:
    if (how := _SIGMAS.get(facts["sigma_source"])) is None:
        return Cited("")
    return how._replace(text=f"The noise standard deviation, {facts['sigma']:.4g}, was {how.text}.")


def _freedom(facts: dict[str, Any]) -> Cited:
    if not (each := list(facts.get("degrees_of_freedom", {}).values())):
        return Cited("")
    span = " to ".join(dict.fromkeys(f"{bound(each):,.1f}" for bound in (min, max)))
    return cite(
        f"We used t laws with {span} degrees of freedom {{}}.", literature.BELL_MCCAFFREY_2002
    )


def _inference(view: View) -> Cited:
    kind = "credible" if view.guarantee == "bayesian" else "confidence"
    together = "simultaneous " * view.settings.get("simultaneous", False)
    method, condition = view.wording.method, _CONDITIONS.get(view.given, Cited(""))
    return Cited(
        f"We obtained {together}{100 * (1 - view.alpha):g}% {kind} intervals and two-sided "
        f"p-values from {method.text}{view.words.fill(condition.text)}. "
        f"They refer to {view.target}.",
        method.references + condition.references,
    )


def _details(view: View) -> str:
    facts, texts = view.settings, _DETAILS | {"max_size": view.words.largest_model}
    details = [text.format(facts[key]) for key, text in texts.items() if text and key in facts]
    if "plugins" in facts:
        details = [text.replace("draws", "draws for each") for text in details]
    text = f"We used bayes_posi {facts['version']}{', with ' * bool(details)}{listed(details)}."
    if "adjustment" in facts:
        return f"P-values were adjusted by {ADJUSTMENTS[facts['adjustment']]}. {text}"
    return text


def group_sentence(view: View) -> Cited:
    if not view.settings.get("group_tests"):
        return Cited("")
    start = f"Each {view.words.group} was tested for having no {view.words.group_null}"
    if "holdback" in view.settings:
        return Cited(f"{start} by a Wald test on the held-back information.")
    text = f"{start} by the truncated chi test {{}}."
    if view.given == "signs":
        text += " Only a feature that stands alone has a sign to condition on."
    return cite(text, _YANG_2016)
