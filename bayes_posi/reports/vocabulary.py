"""The words in which a result speaks of what was selected: features, estimates or patterns."""

from typing import Any, NamedTuple


class Vocabulary(NamedTuple):
    """Words, and whole sentences, which `fill` puts in a text in place of "{item}" and the like.

    A sentence is empty where there is nothing of the kind to say.

    Attributes:
        item: One of the things that the selector chose among. It names a summary's index.
        quantity: What a row of a summary holds.
        count_fact: The entry of a result's `settings` that has the number of items.
        selection, signs: What a method conditions on.
        abridged: Whether only the smallest p-values of a long selection are printed and drawn.
    """

    item: str
    quantity: str
    count_fact: str
    selection: str
    signs: str
    abridged: bool
    # For the printed result, its notes and its errors.
    exact_for: str
    plain_fit: str
    select_more: str
    avoid_edge: str
    bonferroni: str
    all_reportable: str
    every_model: str
    any_selection: str
    partly_shown: str
    other_shapes: str
    data_sets: str
    whole_mean: str
    # For the report.
    title: str
    data: str
    taken: str
    finding: str
    example: str
    bias: str
    found_signs: str
    units: str
    causation: str
    real_data: str
    unimportant: str
    all_selected: str
    nearness: str
    assumption: str
    needs_data: str
    whole_table: str
    unlike_units: str
    largest_model: str
    tuned_on: str = "with y"
    added_noise: str = "adding normal noise"
    group: str = "group"
    group_null: str = "effect"
    group_caption: str = "Tests of whole groups of features."
    group_reading: str = "A small P value is evidence that some feature of the group matters."

    @property
    def one(self) -> str:
        """The item, to begin a sentence."""
        return f"A{'n' * (self.item[0] in 'aeiou')} {self.item}"

    def fill(self, text: str, **more: Any) -> str:
        return text.format(**self._asdict(), **more)


FEATURES = Vocabulary(
    item="feature",
    quantity="coefficient",
    count_fact="p",
    selection="active set",
    signs="its signs",
    abridged=False,
    exact_for="independent normal errors",
    plain_fit="unpenalized fit",
    select_more="Lower lam to select more.",
    avoid_edge="A slightly different lam would avoid that edge.",
    bonferroni="This allows for picking among p coefficients, but not for their changing with the "
    "model: its coverage is guaranteed only for orthogonal features.",
    all_reportable="submodels",
    every_model="every submodel",
    any_selection="the features were selected",
    partly_shown="Of the full model",
    other_shapes="For the full model, debiased gives every shape but that one. A saved result "
    "keeps the event of a lasso only.",
    data_sets="responses",
    whole_mean="a mean of y if the model is linear and has its rows",
    title="Inference on regression coefficients",
    data="The data have {observations} of {items}{predictors}.",
    taken="{selected:,} of them{kept}",
    finding="association",
    example="For example, {change} more of {name} goes with {effect} ({interval}), when the "
    "model's other features stay the same.",
    bias="too far from {null}",
    found_signs="the signs that were found",
    units="Each {figure} is for {step}one unit more of the feature; for a category's level, it is "
    "against the baseline.",
    causation="An association need not be a cause.",
    real_data="real response",
    unimportant="its effect may be too small for these data, or a selected feature that is "
    "correlated with it may be standing in for it.",
    all_selected="Every feature was selected.",
    nearness="a feature's association with what the penalized fit leaves unexplained",
    assumption="",
    needs_data="the coefficients' path, the checks of the model, or other methods",
    whole_table="Every row and column, for one unit of each feature",
    unlike_units="The features' units differ, so each row is divided by its standard error.",
    largest_model="models of up to {} features",
)
ESTIMATES = Vocabulary(
    item="candidate",
    quantity="estimate",
    count_fact="estimates",
    selection="selection",
    signs="the signs, where they matter",
    abridged=True,
    exact_for="normal estimates whose errors are as given",
    plain_fit="estimates as they are",
    select_more="Select by a milder rule.",
    avoid_edge="bayes_posi.hybrid gives finite intervals.",
    bonferroni="",
    all_reportable="all the candidates",
    every_model="the candidates",
    any_selection="single estimates were selected, or with Scheffe's constant, any contrasts",
    partly_shown="Of a long selection",
    other_shapes="A saved result does not keep its event.",
    data_sets="sets of estimates",
    whole_mean="the true value of every candidate",
    title="Inference on selected estimates",
    data="There are estimates for {items}.",
    taken="{tally}",
    finding="effect",
    example="For example, the estimate for {name} is {estimate} ({interval}).",
    bias="flattered by chance",
    found_signs="the signs, where they matter",
    units="",
    causation="",
    real_data="real estimates",
    unimportant="by chance, its estimate may lie far from its true value.",
    all_selected="",  # nor is anything left out if contrasts are reported
    nearness="the size of a candidate's estimate",
    assumption="The intervals take the estimates to be unbiased and normal, with the errors that "
    "were given. The estimates alone cannot show whether that is so.",
    needs_data="other methods",
    whole_table="The whole table",
    unlike_units="The standard errors differ widely, so each estimate is divided by its own.",
    largest_model="",
)
_PATTERNS = ESTIMATES._replace(
    count_fact="candidates",
    exact_for="independent normal noise of one variance",
    avoid_edge="Rounded data can tie, and then lie on that edge. A holdback avoids it.",
    other_shapes="A saved result does not keep its event.",
    real_data="real data",
    unimportant="",
    assumption="The intervals take the observations to be independent, and their noise to be "
    "normal with one variance. Clear signs of the contrary are among the notes.",
    needs_data="the picture, or other methods",
)
CHANGES = _PATTERNS._replace(
    item="change",
    selection="changes that were found",
    title="Are these changes real?",
    data="The series has {observations}.",
    finding="change",
    example="For example, the change {name} is {estimate} ({interval}).",
)
CLUSTERS = _PATTERNS._replace(
    item="difference",
    selection="clusters",
    exact_for="independent normal rows with one known covariance",
    title="Are these clusters real?",
    data="The data have {observations}.",
    finding="difference",
    units="The row 0-1:x is the mean of x in cluster 0, less that in cluster 1.",
    assumption="The intervals take the rows to be independent and normal, with one covariance. "
    "Skewed or heavy-tailed features can pass for clusters, so transform those first.",
    group="pair",
    group_null="difference in means",
    group_caption="Tests of each pair of clusters.",
    group_reading="A small P value is evidence that the two clusters' true means differ.",
)
TREE = _PATTERNS._replace(
    item="node",
    selection="branch to each node",
    title="Are this tree's splits real?",
    data="The data have {observations}.",
    finding="difference",
    units="A split's row is the mean response above its threshold, less that below. A leaf's row "
    "is its mean response, and its P value is for a mean of 0.",
    causation="A difference need not be a cause.",
)
NETWORK = _PATTERNS._replace(
    item="edge",
    tuned_on="from the data",
    quantity="partial correlation",
    selection="edges",
    signs="their signs",
    found_signs="the signs that were found",
    added_noise="giving the rows random weights",
    title="Are this network's edges real?",
    data="The data have {observations}, and there could be {items}.",
    finding="association",
    avoid_edge="A slightly different lam would avoid that edge.",
    units="A partial correlation is that of two variables when all the others stay the same.",
    causation="An association need not be a cause.",
    unimportant="it may be too weak for these data.",
    all_selected="Every edge was selected.",
    nearness="the part of two variables' correlation that the penalized network leaves unexplained",
    assumption="The intervals take the rows to be independent and, unless the errors are robust, "
    "normal. Clear signs of heavy tails are among the notes.",
)
BY_NOUN = {"feature": FEATURES, "estimate": ESTIMATES}
BY_NOUN |= {words.item: words for words in (CHANGES, CLUSTERS, TREE, NETWORK)}
