"""What the selectors share that take a set number of features, one after another."""

from functools import partial
from typing import Any

from bayes_posi._support import checks
from bayes_posi._support.errors import InputError
from bayes_posi.core.exhibits import Search
from bayes_posi.core.provenance import Selector
from bayes_posi.core.selection import Selection, with_search
from bayes_posi.design.design import Design
from bayes_posi.events.procedures import Forward, Screening
from bayes_posi.regression.linear_selection import (
    ProcedureConditioning,
    checked_model,
    linear_selection,
)
from bayes_posi.regression.paths import steps_path
from bayes_posi.tuning.noise_level import Noise


def checked_size(name: str, value: Any, design: Design) -> int:
    most = min(design.dimension - 1, int(design.X.any(axis=0).sum()))
    if checks.count(name, value, 1) > most:
        raise InputError(f"{name} can be at most {most} on these data; got {value}.")
    return int(value)


def selection_in_order(
    selector: Selector, procedure: Forward | Screening, design: Design, noise: Noise, option: str
) -> Selection:
    order = procedure.selected(design.y)
    if len(order) < procedure.count:
        raise InputError(f"X has only {len(order)} independent columns. Lower {option}.")
    settings = {option: procedure.count, "order": [design.names[j] for j in order]}
    model = checked_model(design, order)
    conditioning = ProcedureConditioning(procedure, model.response)
    selection = linear_selection(selector, model, conditioning, noise, settings=settings)
    return with_search(selection, Search(partial(steps_path, design, order)))
