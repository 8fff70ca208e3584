"""The selection behind a result, which only its report looks at."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_posi.core.exhibits import Choice
from bayes_posi.core.selection import Selection, provenance_of

_MOST_KEPT = 500  # names of features that were left out


@dataclass(frozen=True, eq=False)
class Origin:
    """It shares the caller's `selection`, and so its X and y. A file or a pickle gets neither."""

    selection: Selection | None = None
    stored: Choice | None = None

    @property
    def choice(self) -> Choice | None:
        if self.selection is None:
            return self.stored
        provenance = provenance_of(self.selection)
        out, nearness = provenance.model.inactive, provenance.search.nearness
        if nearness is not None:
            out = out[np.argsort(-nearness[out], kind="stable")]
        out = out[:_MOST_KEPT]
        names = [provenance.model.all_names[j] for j in out]
        shares = None if nearness is None else nearness[out].tolist()
        return Choice(provenance.search.curve, names, shares)

    def __reduce__(self) -> tuple[Any, ...]:
        return Origin, (None, self.choice)

    def __deepcopy__(self, memo: Any) -> "Origin":
        return self
