"""Standard error, for remarks that must not stop the work if nobody is reading them."""

import os
import sys
from contextlib import suppress
from typing import Any, TextIO


class Remarks:
    """Standard error as a file on which no write fails."""

    def write(self, text: str) -> None:
        if sys.stderr is None:
            return
        try:
            sys.stderr.write(text)
            sys.stderr.flush()
        except OSError:
            discard(sys.stderr)

    def flush(self) -> None:
        """Each write has done so."""

    def __getattr__(self, name: str) -> Any:
        return getattr(sys.stderr, name)


def say(text: str) -> None:
    Remarks().write(f"{text}\n")


def discard(stream: TextIO) -> None:
    """Python flushes a broken stream again on exit, which would fail the same way."""
    with suppress(OSError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())
