"""The workers of a dask.distributed cluster."""

import errno
import logging
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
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
        # Dask would add tracebacks and tables to what is reported here.
        for name in ("distributed", "distributed.client"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        warnings.filterwarnings("ignore", "Mismatched versions")
        self._dask: Any = distributed
        self._address = address
        self._threads = threads
        self._running: dict[Any, int] = {}
        self._mismatch = ""
        self._client = self._connect()
        with self._reporting_errors():
            self._workers = list(self._client.nthreads())
            self._mismatch = self._compare_versions()
        if self._mismatch:  # some pairs of versions work together, so this is no reason to refuse
            log.warning("%s; if the run fails or stands still, install the same on both", self._mismatch)
        if not self._workers:
            log.warning("the cluster has no workers yet; waiting for some, as from `dask worker %s`", address)

    def has_room(self, memory: float) -> bool:
        self._check_contact()
        with self._reporting_errors():
            self._workers = list(self._client.nthreads())
        return not self._running or len(self._running) < len(self._workers)

    def start(self, number: int, task: Task, memory: float) -> None:
        # From 20 workers on, Dask deals tasks in turn to all that have a free thread, though a case takes the whole
        # worker. For a task that names its workers it picks the least busy. Others may step in if those are gone.
        placement = {"workers": self._workers, "allow_other_workers": True} if self._workers else {}
        with self._reporting_errors():
            future = self._client.submit(_work, task, self._threads, pure=False, priority=memory, **placement)
        self._running[future] = number

    def collect(self) -> list[tuple[int, Delivery | None]]:
        with self._reporting_errors(), suppress(TimeoutError, CancelledError), self._client.as_current():
            self._dask.wait(list(self._running), PATIENCE, return_when="FIRST_COMPLETED")
        self._check_contact()
        return [(self._running.pop(future), self._outcome(future)) for future in list(self._running) if future.done()]

    def close(self) -> None:
        self._client.close()

    def _connect(self) -> Any:
        try:
            return self._dask.Client(self._address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError):
            remedy = "start one with `dask scheduler`, and give the address that it prints, such as tcp://HOST:8786"
            raise InputError(f"--scheduler: no Dask scheduler answers at {self._address}; {remedy}") from None
        except Exception as error:
            raise self._incompatible(error) from None

    def _compare_versions(self) -> str:
        """A remark if the scheduler or a worker has another version of Dask, or else nothing."""
        versions = self._client.get_versions()
        ours = versions["client"]["packages"]["distributed"]
        nodes = [versions["scheduler"], *versions["workers"].values()]
        others = {str(node["packages"]["distributed"]) for node in nodes} - {ours}
        return f"the cluster has Dask {' and '.join(sorted(others))}, and this is {ours}" if others else ""

    def _outcome(self, future: Any) -> Delivery | None:
        with self._reporting_errors():
            try:
                delivery: Delivery = future.result()
            except self._dask.KilledWorker:
                return None
        return delivery

    @contextmanager
    def _reporting_errors(self) -> Iterator[None]:
        """Turn the errors of a block of calls to Dask into messages.

        Dask raises here whatever a request or its unpickling raised on the cluster, so that can be of any type.
        """
        try:
            yield
        except InputError:
            raise
        except CancelledError:
            raise self._lost() from None
        except Exception as error:
            self._check_contact()
            if isinstance(error, self._dask.comm.CommClosedError):
                raise self._lost() from None
            if isinstance(error, OSError):  # such as a worker's full disk
                raise
            raise self._incompatible(error) from None

    def _incompatible(self, error: Exception) -> InputError:
        log.debug("a call to the cluster failed", exc_info=error)
        first_line = str(error).strip().partition("\n")[0]
        return InputError(
            f"--scheduler: the cluster cannot run a case ({type(error).__name__}: {first_line}); install the same "
            f"cutprecond, Python and Dask for the scheduler and for every worker. This is Dask {self._dask.__version__}"
        )

    def _check_contact(self) -> None:
        if self._client.status != "running":
            raise self._lost()

    def _lost(self) -> OSError:
        """The error for a lost connection. A scheduler also hangs up on a task that it does not understand."""
        finding = "the scheduler is gone"
        if self._mismatch:
            finding += f", or has hung up because {self._mismatch}"
        return OSError(errno.ECONNRESET, f"{finding}; `run --resume` goes on from the finished rows", self._address)


def _work(task: Task, threads: int | None) -> Delivery:
    from distributed import get_worker

    return work(task, threads or get_worker().state.nthreads)
