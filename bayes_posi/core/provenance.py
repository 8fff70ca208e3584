"""How a selection was made, in the words that a reader of the result needs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from bayes_posi._support.arrays import Floats
from bayes_posi._support.literature import Cited
from bayes_posi.core.candidates import Candidates
from bayes_posi.core.exhibits import Search
from bayes_posi.core.fitted import FittedModel


class Selector(NamedTuple):
    """What a selector says of itself.

    Attributes:
        name: That of its public function.
        title: It begins the sentence "... selected 5 of 8 features".
        credit: It ends the sentence "We selected 5 of them by ...".
        scale_free: Whether its penalty grows with the residual, and so needs no sigma.
    """

    name: str
    title: str
    credit: Cited
    scale_free: bool = False


@dataclass(frozen=True, eq=False)
class Provenance:
    """Reports, studies and predictions read it. No coefficient's interval depends on it.

    Attributes:
        noise_title: For the heading, in place of sigma, if the covariance does not rest on that.
        noise_credit: The same, as a sentence for a methods paragraph.
        approximations: What else keeps an exact method from being exact, each as a clause.
        facts: More entries for a result's `settings`, in JSON's types.
        holdback_clause: For the heading, after the penalty.
        noisy_response: What the selector saw after a holdback, in the user's units.
        fitted: The selected model, if one was fitted.
    """

    selector: Selector
    model: Candidates
    noise_title: str = ""
    noise_credit: Cited | None = None
    approximations: tuple[str, ...] = ()
    facts: Mapping[str, Any] = field(default_factory=dict)
    search: Search = field(default_factory=Search)
    holdback_clause: str = ""
    noisy_response: Floats | None = None
    fitted: FittedModel | None = None
