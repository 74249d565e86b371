"""Running a study's tasks on Dask. Workers build the problems; only the client writes the store."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any

from qubolab.model.watch import current_watcher
from qubolab.studies.execution import Facts, Task, Workbench
from qubolab.studies.plan import Instance
from qubolab.studies.store import Record

_bench = Workbench()


def _inspect(instance: Instance, keep_going: bool) -> Facts:
    return _bench.inspect(instance, keep_going)


def _run(task: Task, keep_going: bool) -> Record:
    from distributed import get_worker

    return _bench.run(task, keep_going, threads=get_worker().state.nthreads)


@contextmanager
def connected(cluster: Any) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("A cluster needs Dask: pip install distributed") from None
    if isinstance(cluster, Client):
        yield cluster
    else:
        with Client(cluster, set_as_default=False) as client:
            yield client


def inspect_on(client: Any, instances: list[Instance], keep_going: bool) -> list[Facts]:
    return client.gather(
        [client.submit(_inspect, instance, keep_going, pure=False) for instance in instances]
    )


def run_on(client: Any, tasks: list[Task], keep_going: bool) -> Iterator[Record]:
    """Records as they finish. The scheduler repeats a task whose worker died."""
    from distributed import KilledWorker

    waiting, watcher = iter(tasks), current_watcher()
    flying, finished = dict[Any, Task](), SimpleQueue[Any]()
    try:
        while True:
            room = 4 * max(sum(client.nthreads().values()), 4) - len(flying)
            for task in islice(waiting, max(room, 0)):
                future = client.submit(_run, task, keep_going, pure=False)
                flying[future] = task
                future.add_done_callback(finished.put)
            if not flying:
                return
            if watcher is not None:
                watcher.check()
            try:
                task = flying.pop(future := finished.get(timeout=0.5))
                yield future.result()
            except Empty:
                continue
            except KilledWorker:
                yield task.record(error="KilledWorker: every worker that tried this run died")
    finally:
        client.cancel(list(flying))
