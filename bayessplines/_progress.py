"""Showing, in a terminal or a notebook, that long work is still going on."""

from __future__ import annotations

import multiprocessing
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_PATIENCE, _EVERY = 3.0, 1.0
"""In seconds."""
_doing: list[str | None] = []


def _is_watched() -> bool:
    on_screen = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    own = threading.current_thread() is threading.main_thread()
    return on_screen and own and multiprocessing.parent_process() is None


@contextmanager
def working(words: str | None) -> Iterator[None]:
    """After a few seconds, a line with the innermost `words` and the time so far.

    None hides the line, for work that shows its own progress or was asked not to.
    """
    if not _is_watched():
        yield
        return
    done = threading.Event()
    ticker = None if _doing else threading.Thread(target=_tick, args=(done,), daemon=True)
    _doing.append(words)
    if ticker:
        ticker.start()
    try:
        yield
    finally:
        _doing.pop()
        done.set()
        if ticker:
            ticker.join()


def _tick(done: threading.Event) -> None:
    started, shown, wait = time.monotonic(), "", _PATIENCE
    while not done.wait(wait):
        doing, wait = list(_doing), _EVERY
        line = f"{doing[-1]}: {time.monotonic() - started:.0f} s" if doing and all(doing) else ""
        shown = _replace(shown, line)
    _replace(shown, "")


def _replace(old: str, new: str) -> str:
    if old or new:
        print(f"\r{new:<{len(old)}}\r", end="", file=sys.stderr, flush=True)
    return new
