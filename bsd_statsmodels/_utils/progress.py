"""Progress bars, which appear in a notebook or terminal once a call has lasted a while.

Each call that a user makes is one *wait*. Work that can be counted shows how much of it is done.
Any other work shows its time, which moves whenever a loop calls :func:`tick`.
"""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, NoReturn

if TYPE_CHECKING:
    from tqdm import tqdm

#: Seconds of work before a bar appears.
DELAY = 2.0


class _Wait:
    """One call, with the bar that it has now, if any."""

    def __init__(self, label: str, wanted: bool) -> None:
        self.wanted, self.due = wanted, time.monotonic() + DELAY
        self.bar: tqdm[NoReturn] | None = None
        self.restart(label, None)

    def restart(self, label: str, total: int | None) -> None:
        if self.bar is not None:
            self.bar.close()
        self.bar, self.label, self.total, self.done = None, label, total, 0

    def advance(self, done: int) -> None:
        self.done += done
        if self.bar is not None:
            self.bar.update(done)
        elif self.wanted and time.monotonic() >= self.due:
            from tqdm.auto import tqdm  # only now, since it asks for any widgets that it lacks

            self.bar = tqdm(
                total=self.total,
                initial=self.done,
                desc=self.label,
                disable=None,
                leave=False,
                miniters=0,
                smoothing=0,
                bar_format="{desc}: working, {elapsed}" if self.total is None else None,
            )


_WAIT: ContextVar[_Wait | None] = ContextVar("wait", default=None)


@contextmanager
def waiting(label: str, wanted: bool) -> Iterator[None]:
    """Make some work a wait."""
    wait = _Wait(label, wanted and not getattr(sys.stderr, "closed", True))
    token = _WAIT.set(wait)
    try:
        yield
    finally:
        _WAIT.reset(token)
        wait.restart(label, None)


def tick() -> None:
    """Show that the work goes on."""
    if (wait := _WAIT.get()) is not None:
        wait.advance(0)


@contextmanager
def progress_bar(total: int, label: str) -> Iterator[Callable[[int], None]]:
    """Count some work, unless it is part of work that is counted. Yields what adds to the count."""
    wait = _WAIT.get()
    if wait is None or wait.total is not None:
        yield lambda _: tick()
        return
    outer = wait.label
    wait.restart(label, total)
    try:
        yield wait.advance
    finally:
        wait.restart(outer, None)
