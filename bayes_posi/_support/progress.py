"""Progress bars on standard error."""

import sys
from typing import Any

from tqdm import tqdm

from bayes_posi._support.streams import Remarks, say

_QUIET_SECONDS = 1.5
_SECONDS_A_LINE = 30
_LOG_PATIENCE = 8  # a line stays, so the work must be this many times longer to earn one


class _Lines(tqdm):
    """For a log, which cannot take back what it was sent: a whole line now and then."""

    _shown = -float("inf")

    def display(self, msg: str | None = None, pos: Any = None) -> bool:
        elapsed = self.format_dict["elapsed"]
        if msg is None and elapsed - self._shown >= _SECONDS_A_LINE:
            self._shown = elapsed
            say(f"{self.desc}: {self.n / (self.total or 1):.0%}")
        return False  # there is nothing to clear

    def clear(self, nolock: bool = False) -> None:
        """A line that is written stays."""


def _can_redraw() -> bool:
    notebook = type(sys.stderr).__module__.startswith("ipykernel.")
    return notebook or getattr(sys.stderr, "isatty", bool)()


def progress_bar(label: str, total: int, show: bool) -> tqdm:
    """A bar that appears only once the work has proved long, and clears itself at the end."""
    redraws = _can_redraw()
    return (tqdm if redraws else _Lines)(
        desc=label,
        total=total,
        file=Remarks(),
        dynamic_ncols=True,
        disable=not show,
        delay=_QUIET_SECONDS * (1 if redraws else _LOG_PATIENCE),
        leave=False,
        bar_format="{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}",
    )
