"""Passing changes to other libraries' settings, safe when several threads make them at once.

`warnings.catch_warnings` and matplotlib's `rc_context` each put back a copy of all the settings. If
two threads overlap, one copies the other's change, and that change then stays for good.
"""

import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

_MATPLOTLIB = threading.RLock()


@dataclass(eq=False)
class _Pattern:
    """Stands for a filter's regular expression, and can be tied to a thread or switched off."""

    pattern: str
    thread: int | None
    active: bool = True

    def match(self, text: str) -> bool:
        applies = self.active and self.thread in (None, threading.get_ident())
        return applies and bool(re.match(self.pattern, text))


@contextmanager
def ignoring(
    category: type[Warning], message: str = "", *, any_thread: bool = False
) -> Iterator[None]:
    """Ignore this thread's warnings of a category, whose text starts with the pattern `message`."""
    pattern = _Pattern(message, None if any_thread else threading.get_ident())
    entry = ("ignore", pattern, category, None, 0)
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        # Another library may have copied the list meanwhile. A copy out of reach matches nothing.
        pattern.active = False
        holders: list[Any] = [filters, warnings.filters]
        for holder in holders:
            with suppress(ValueError):
                holder.remove(entry)


@contextmanager
def matplotlib_settings(settings: dict[str, Any]) -> Iterator[None]:
    """One thread at a time changes these `rcParams`, and puts back no others."""
    import matplotlib as mpl

    current: Any = mpl.rcParams
    with _MATPLOTLIB:
        before = {name: current[name] for name in settings}
        try:
            current.update(settings)
            yield
        finally:
            current.update(before)
