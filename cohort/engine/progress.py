"""A progress bar in a terminal or notebook, and plain log lines elsewhere."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

LOG_INTERVAL_S = 10.0

log = logging.getLogger(__name__)

#: It is given what is being done, how many units are finished, and how many there are.
Listener = Callable[[str, int, int], object]
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def reporting_to(listener: Listener | None) -> Iterator[None]:
    """Tell a function of this thread's progress, in place of the terminal."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def progress(what: str, total: int) -> Iterator[Callable[[int], object]]:
    """Give a function to call with each number of units that finish."""
    if listener := _listener.get():
        listener(what, 0, total)
    elif sys.stderr.isatty() or "ipykernel" in sys.modules:
        from tqdm import tqdm

        with tqdm(total=total, desc=what, unit="", leave=False, smoothing=0.1) as bar:
            yield bar.update
        return

    done, logged_s = 0, time.monotonic()

    def advance(count: int) -> None:
        nonlocal done, logged_s
        done += count
        if listener:
            listener(what, done, total)
        elif done == total or time.monotonic() - logged_s >= LOG_INTERVAL_S:
            log.info("%s: %d of %d", what, done, total)
            logged_s = time.monotonic()

    yield advance
