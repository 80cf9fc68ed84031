"""Large Dask clusters, and those of another version. Each runs within this process, on loopback."""

import queue
import threading
from contextlib import closing

import pytest
from distributed import LocalCluster, get_worker, versions

from cutprecond.study.workers import cluster as cluster_module
from cutprecond.study.workers.cluster import ClusterPool
from support import spec, write_spec

HANG = 120
"""Seconds after which a test gives up."""


def local_cluster(workers, threads=1):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=threads,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        memory_limit=0,
    )


def test_no_case_goes_to_a_busy_worker_of_a_large_cluster(monkeypatch):
    workers, cases = 20, 30
    started = queue.SimpleQueue()
    may_end = [threading.Event() for _ in range(cases)]

    def work(number, _threads):
        started.put(get_worker().address)
        may_end[number].wait(HANG)
        return number

    monkeypatch.setattr(cluster_module, "work", work)
    with local_cluster(workers, threads=4) as cluster, closing(ClusterPool(cluster.scheduler_address, None)) as pool:
        busy = {}
        try:
            for number in range(cases):
                if number >= workers:  # the latest case ends, and all others go on
                    assert not pool.has_room(0)
                    may_end[number - 1].set()
                    while not pool.collect():
                        pass
                    del busy[number - 1]
                assert pool.has_room(0)
                pool.start(number, number, 0)
                worker = started.get(timeout=HANG)
                assert worker not in busy.values(), number
                busy[number] = worker
        finally:
            for event in may_end:
                event.set()


@pytest.mark.parametrize("request_name", ["identity", "ncores"])
def test_a_scheduler_that_does_not_understand_a_request(cli, request_name):
    """The scheduler of Dask 2025.1 has no argument `n_workers` for `identity`, which later clients send."""

    def older(**_):
        raise TypeError("got an unexpected keyword argument 'n_workers'")

    with local_cluster(0) as cluster, pytest.MonkeyPatch.context() as patch:
        patch.setitem(cluster.scheduler.handlers, request_name, older)
        result = cli("run", write_spec(spec()), "--scheduler", cluster.scheduler_address)
    assert result.exit_code == 2
    assert "unexpected keyword argument 'n_workers'" in result.stderr
    assert "install the same cutprecond, Python and Dask" in result.stderr


def test_a_worker_that_cannot_read_a_task(cli, monkeypatch):
    def work(*_):
        raise AttributeError("'Task' object has no attribute 'pictures'")

    monkeypatch.setattr(cluster_module, "work", work)
    with local_cluster(1) as cluster:
        result = cli("run", write_spec(spec()), "--scheduler", cluster.scheduler_address)
    assert (result.exit_code, "install the same cutprecond" in result.stderr) == (2, True)


@pytest.fixture
def other_scheduler():
    """A scheduler with one worker, which says that it has another version."""
    claimed = versions.get_versions()
    claimed["packages"]["distributed"] = "2024.1.0"
    with local_cluster(1) as cluster:
        cluster.scheduler.handlers["versions"] = lambda **_: claimed
        yield cluster.scheduler


def test_another_version_that_works_gets_a_warning(cli, other_scheduler):
    result = cli("run", write_spec(spec()), "--scheduler", other_scheduler.address)
    assert (result.exit_code, result.stderr.count("the cluster has Dask 2024.1.0")) == (0, 1)


def test_another_version_that_hangs_up_is_named(cli, other_scheduler):
    """The scheduler of Dask 2026.11 does this to a client of 2025.1."""

    def update_graph(**_):
        raise TypeError("got an unexpected keyword argument 'graph_header'")

    other_scheduler.stream_handlers["update-graph"] = update_graph
    result = cli("run", write_spec(spec()), "--scheduler", other_scheduler.address)
    assert (result.exit_code, "has hung up because the cluster has Dask 2024.1.0" in result.stderr) == (1, True)
