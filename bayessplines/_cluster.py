"""A Dask cluster as a joblib back end."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from joblib import ParallelBackendBase

from bayessplines._errors import DataError


class _Cluster(ParallelBackendBase):
    """joblib's own Dask back end waits for ever on a task that workers cannot load or survive."""

    supports_retrieve_callback = True
    default_n_jobs = -1

    def __init__(self, client: Any) -> None:
        super().__init__(nesting_level=0)
        self._client = client
        self._pending: set[Any] = set()

    def effective_n_jobs(self, n_jobs: int) -> int:
        # Told of a single worker, joblib would run the tasks here instead.
        return max(2, sum(self._client.nthreads().values()))

    def submit(self, func: Callable[[], Any], callback: Any = None) -> Any:
        future = self._client.submit(func, pure=False)
        self._pending.add(future)
        future.add_done_callback(callback)
        return future

    def retrieve_result_callback(self, future: Any) -> Any:
        self._pending.discard(future)
        return future.result()

    def abort_everything(self, ensure_ready: bool = True) -> None:
        pending, self._pending = list(self._pending), set()
        if self._client.status == "running":
            self._client.cancel(pending)


@contextmanager
def connect(address: str) -> Iterator[ParallelBackendBase]:
    """Connect to a scheduler, and check that its workers would compute what we would."""
    try:
        from distributed import Client
    except ImportError:
        raise DataError("A cluster needs Dask: pip install 'bayessplines[dask]'.") from None

    def version() -> str | None:  # a local function travels whole, so it needs no package there
        try:
            return str(__import__("bayessplines").__version__)
        except ImportError:
            return None

    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DataError(f"No Dask scheduler answers at {address!r}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=120)
        except TimeoutError:
            raise DataError(
                f"The scheduler has no workers. Start some with: dask worker {address}"
            ) from None
        for worker, found in client.run(version, on_error="ignore").items():
            if found != version():
                raise DataError(
                    f"The worker at {worker} has {f'version {found} of' if found else 'no'} "
                    f"bayessplines. Install version {version()} on every worker."
                )
        yield _Cluster(client)
