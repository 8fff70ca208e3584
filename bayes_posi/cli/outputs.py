"""Where a command's results go. One destination that fails costs none of the others."""

import os
import sys
from collections.abc import Callable, Iterable
from itertools import combinations
from pathlib import Path

from bayes_posi._support.errors import InputError
from bayes_posi._support.streams import discard
from bayes_posi._support.writing import as_path, check_writable


def check_destinations(destinations: dict[str, Path | None], *sources: Path | None) -> None:
    """Before the work, so that none is lost. `destinations` are by flag."""
    paths = {flag: path for flag, path in destinations.items() if path}
    for path in paths.values():
        if any(source and _same_file(path, source) for source in sources):
            raise InputError(f"Writing {path} would replace the data. Choose another name.")
        check_writable(path)
    for first, second in combinations(paths, 2):
        if _same_file(paths[first], paths[second]):
            raise InputError(f"{first} and {second} name one file. Give each its own.")


def deliver(outputs: Iterable[Callable[[], object]]) -> None:
    """Try every output, and only then raise what went wrong."""
    failures, closed_pipe = [], None
    for output in outputs:
        try:
            output()
        except InputError as error:
            failures.append(str(error))
        except BrokenPipeError as error:
            closed_pipe = error
    if failures:
        raise InputError("\n".join(failures))
    if closed_pipe:
        raise closed_pipe


def show(text: str) -> None:
    """Print to standard output."""
    # A name that the terminal cannot show must not cost the user the result.
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except OSError as error:
        discard(sys.stdout)
        if isinstance(error, BrokenPipeError):
            raise
        raise InputError(
            f"Cannot write to standard output: {error.strerror}. Send it somewhere else."
        ) from None


def _same_file(first: Path, second: Path) -> bool:
    first, second = as_path(first), as_path(second)
    try:
        return first.samefile(second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)
