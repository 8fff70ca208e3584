"""An event where it meets a flat, in the flat's own coordinates."""

from dataclasses import dataclass

import numpy as np

from bayes_posi._support.arrays import Bools, Floats
from bayes_posi.core.event import Event
from bayes_posi.core.polyhedra import Polyhedron, inequalities_of
from bayes_posi.core.rays import Stretches

_PARALLEL = 1e-10  # a constraint at a smaller angle than this to the flat never meets it


def section(event: Event, origin: Floats, matrix: Floats) -> Event:
    """The points t for which `origin + matrix @ t` is in the event. There must be some."""
    if (constraints := inequalities_of(event)) is None:
        return _Section(event, origin, matrix)
    normals, bounds = constraints
    within = normals @ matrix
    lengths = np.sqrt((matrix * matrix).sum(axis=0))  # the matrix may be sparse
    meets = (np.abs(within) > _PARALLEL * lengths).any(axis=1)
    return Polyhedron(within[meets], (bounds - normals @ origin)[meets])


@dataclass(frozen=True, eq=False)
class _Section(Event):
    whole: Event
    origin: Floats
    matrix: Floats

    def contains(self, y: Floats) -> bool:
        return bool(self.contains_each(y[None])[0])

    def contains_each(self, responses: Floats) -> Bools:
        return self.whole.contains_each(self.origin + responses @ self.matrix.T)

    def along(self, y: Floats, direction: Floats) -> Stretches:
        return self.whole.along(self.origin + self.matrix @ y, self.matrix @ direction)
