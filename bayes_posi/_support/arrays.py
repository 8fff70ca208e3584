"""Names for array types, and a batch of problems held in arrays."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]


class Batch:
    """Each attribute has one row a problem. Those that are finished leave."""

    def keep(self, rows: Bools) -> None:
        vars(self).update({name: values[rows] for name, values in vars(self).items()})
