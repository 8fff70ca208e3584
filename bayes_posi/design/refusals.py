"""Several problems in one refusal, so that they can be mended in one go."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from bayes_posi._support.errors import InputError

_MOST_SHOWN = 20


@contextmanager
def collecting(problems: list[str]) -> Iterator[None]:
    """A refusal within the block ends only the block, and is added to `problems`."""
    try:
        yield
    except InputError as error:
        problems.append(str(error))


def refuse_all(problems: Sequence[str], notes: Sequence[str] = ()) -> None:
    """The `notes` say how the data were read, which may explain a problem."""
    if not problems:
        return
    lines = list(dict.fromkeys(problems))
    if (count := len(lines)) > 1:
        lines = [f"There are {count} problems.", *(f"- {line}" for line in lines[:_MOST_SHOWN])]
        lines += [f"- And {count - _MOST_SHOWN} more."] * (count > _MOST_SHOWN)
    raise InputError("\n".join([*lines, *(f"Note: {note}" for note in notes)]))
