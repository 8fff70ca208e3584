"""Compiled functions that a later process can load without tracing them.

JAX's own cache spares the compilation, but must trace and lower a function to find its entry. Here
the entry is named after the package's source and the arguments' shapes.
"""

import hashlib
import os
import pickle
import sys
import threading
import uuid
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from bayes_posi._support.writing import replacing

_PACKAGE = Path(__file__).parents[1]


class KeptProgram:
    """`jax.jit` of a function of the package, whose arguments are all arrays or trees of them."""

    # Loading a program runs its code, so this must be private. With None, nothing is kept.
    folder: Path | None = None

    def __init__(self, function: Callable[..., Any], donate_argnums: int) -> None:
        import jax  # the command sets `folder` before it knows whether it needs JAX

        self.jitted = jax.jit(function, donate_argnums=donate_argnums)
        self._function, self._donated = function, donate_argnums
        self._programs: dict[str, Callable[..., Any]] = {}
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any) -> Any:
        import jax

        if self.folder is None:
            return self.jitted(*arguments)
        shapes = repr(jax.tree.map(jax.typeof, arguments))
        with self._lock:
            if shapes not in self._programs:
                path = self.folder / f"{self._function.__name__}-{_digest(shapes)}-cache"
                self._programs[shapes] = self._load_or_compile(path, arguments)
        return self._programs[shapes](*arguments)

    def _load_or_compile(self, path: Path, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        import jax
        from jax.experimental.serialize_executable import deserialize_and_load, serialize

        with suppress(Exception):  # whatever is amiss, compiling mends it
            return deserialize_and_load(*pickle.loads(zlib.decompress(path.read_bytes())))

        def renamed(*arguments: Any) -> Any:
            return self._function(*arguments)

        # A program that came from JAX's cache is saved without its machine code, and then fails
        # when it is called. Under a new name it cannot come from there.
        renamed.__name__ = f"{self._function.__name__}_{uuid.uuid4().hex}"
        program = jax.jit(renamed, donate_argnums=self._donated).lower(*arguments).compile()
        with suppress(Exception), replacing(path) as partial:
            partial.write_bytes(zlib.compress(pickle.dumps(serialize(program))))
        return program


def _digest(shapes: str) -> str:
    """A hash of all that a program depends on."""
    import jax
    import jaxlib

    device = jax.devices()[0]
    versions = sys.version, jax.__version__, jaxlib.__version__, device.client.platform_version
    settings = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_")))
    digest = hashlib.sha256(repr((shapes, versions, device.device_kind, settings)).encode())
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()
