"""The workers of a dask.distributed cluster."""

import errno
import logging
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from cutprecond.core.errors import InputError
from cutprecond.study.workers.pools import PATIENCE, Pool
from cutprecond.study.workers.task import Delivery, Task, work

_CONNECT_SECONDS = 5
log = logging.getLogger("cutprecond")


class ClusterPool(Pool):
    """It submits one task for each worker. Dask blames a death on all of a worker's tasks, even on those that wait."""

    def __init__(self, address: str, threads: int | None) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "--scheduler needs Dask: run `pip install distributed`, or install the extra `cluster`"
            ) from None
        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # it logs tracebacks for what is reported here
        self._dask: Any = distributed
        self._address, self._threads = address, threads
        self._running: dict[Any, int] = {}
        try:
            self._client = self._dask.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError):
            remedy = "start one with `dask scheduler`, and give the address that it prints, such as tcp://HOST:8786"
            raise InputError(f"--scheduler: no Dask scheduler answers at {address}; {remedy}") from None
        if not self._client.nthreads():
            log.warning("the cluster has no workers yet; waiting for some, as from `dask worker %s`", address)

    def has_room(self, memory: float) -> bool:
        self._check_contact()
        return not self._running or len(self._running) < len(self._client.nthreads())

    def start(self, number: int, task: Task, memory: float) -> None:
        self._running[self._client.submit(_work, task, self._threads, pure=False, priority=memory)] = number

    def collect(self) -> list[tuple[int, Delivery | None]]:
        with suppress(TimeoutError, CancelledError), self._client.as_current():
            self._dask.wait(list(self._running), PATIENCE, return_when="FIRST_COMPLETED")
        self._check_contact()
        return [(self._running.pop(future), self._outcome(future)) for future in list(self._running) if future.done()]

    def close(self) -> None:
        self._client.close()

    def _outcome(self, future: Any) -> Delivery | None:
        try:
            delivery: Delivery = future.result()
        except self._dask.KilledWorker:
            return None
        except CancelledError:
            raise self._lost() from None
        except (ImportError, RuntimeError) as error:  # from unpickling, on a worker or on the scheduler
            remedy = "install the same cutprecond for the scheduler and for every worker"
            raise InputError(f"--scheduler: the cluster cannot run a case ({error}); {remedy}") from None
        return delivery

    def _check_contact(self) -> None:
        if self._client.status != "running":
            raise self._lost()

    def _lost(self) -> OSError:
        return OSError(
            errno.ECONNRESET, "the scheduler is gone; `run --resume` goes on from the finished rows", self._address
        )


def _work(task: Task, threads: int | None) -> Delivery:
    from distributed import get_worker

    return work(task, threads or get_worker().state.nthreads)
