"""Spreading independent tasks over processes: replicates, bootstrap draws and folds."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from functools import lru_cache, partial
from typing import Any, TypeVar

from bayessplines._errors import DataError, check_whole
from bayessplines._progress import working

_T = TypeVar("_T")
_START_SECONDS = 3.0
"""Starting processes pays once there has been this much work to share."""
_SEND_SECONDS = 0.5
"""Less work than this is not worth sending, even to processes that are running."""

_where: ContextVar[Any] = ContextVar("where", default=None)
"""A number of processes, a joblib back end, or None to decide by the work."""
_one_at_a_time = threading.Lock()
_shareable_seconds = 0.0


@contextmanager
def workers(where: int | str | None) -> Iterator[None]:
    """Choose where studies, bootstraps and cross-validation run, within a ``with`` block.

    Results do not depend on the choice. A bootstrap runs when its limits are first asked for.

    Parameters
    ----------
    where
        A number of local processes, or the address of a Dask scheduler, such as
        ``"tcp://host:8786"``. None is the default: every local core, for work that takes more
        than a few seconds.

    Examples
    --------
    >>> import bayessplines as bs
    >>> women = bs.datasets.load("bcdeter")
    >>> with bs.workers(1):
    ...     table = bs.turnbull("lower", "upper", data=women, draws=40).survival([24]).table()
    """
    with ExitStack() as stack:
        chosen: Any = where
        if isinstance(where, str):
            if ":" not in where:
                raise DataError(
                    "workers must be a number of processes, or a Dask scheduler's address with "
                    f"its port, such as 'tcp://host:8786': not {where!r}."
                )
            from bayessplines._cluster import connect

            chosen = stack.enter_context(connect(where))
        elif where is not None:
            check_whole("workers", where, 1)
            chosen = int(where)
        stack.callback(_where.reset, _where.set(chosen))
        yield


@working("Refitting")
def in_order(tasks: Sequence[Callable[[], _T]]) -> list[_T]:
    """The result of each task."""
    results = dict(as_finished(tasks))
    return [results[i] for i in range(len(tasks))]


def as_finished(tasks: Sequence[Callable[[], _T]]) -> Iterator[tuple[int, _T]]:
    """Each task's position and result. By default tasks run here until they prove to be slow."""
    global _shareable_seconds
    where, done, spent = _where.get(), 0, 0.0
    while done < len(tasks) and where in (None, 1):
        started = time.perf_counter()
        result = _run(tasks[done])
        spent += time.perf_counter() - started
        yield done, result
        done += 1
        if where is None and len(tasks) - done > 1:
            left = spent / done * (len(tasks) - done)
            if left > _SEND_SECONDS and left + _shareable_seconds > _START_SECONDS:
                break
    if where is None and spent > _SEND_SECONDS:
        _shareable_seconds += spent  # cross-validation comes back for every smoothing parameter
    if done == len(tasks):
        return

    from joblib import Parallel, delayed

    place = {"n_jobs": where or -1} if isinstance(where, int | None) else {"backend": where}
    parallel = Parallel(**place, return_as="generator_unordered", max_nbytes=None)
    yield from parallel(delayed(partial(_run_sent, i, tasks[i]))() for i in range(done, len(tasks)))


def _run(task: Callable[[], _T]) -> _T:
    """A task starts no processes of its own, and has one thread, so that sums round alike."""
    token = _where.set(1)
    try:
        with _one_thread():
            return task()
    finally:
        _where.reset(token)


def _run_sent(position: int, task: Callable[[], _T]) -> tuple[int, _T]:
    # A Dask worker may have several threads, but warning filters belong to the whole process.
    with _one_at_a_time:
        return position, _run(task)


def _one_thread() -> AbstractContextManager[Any]:
    return _thread_pools(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> Any:
    """Finding the libraries takes milliseconds, so it is done again only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
