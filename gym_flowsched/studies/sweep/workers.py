"""Running jobs in other processes: on this machine, or on a Dask cluster."""

import concurrent.futures
import logging
import signal
from collections import deque
from collections.abc import Generator, Sequence
from typing import Any

import loky

from gym_flowsched.errors import FlowSchedError
from gym_flowsched.studies.sweep.jobs import Cell, Outcome, run_cell

Outcomes = Generator[tuple[Cell, Outcome], None, None]
"""Jobs in the order in which they end. Closing the generator stops the rest."""

# As Dask sets them: jobs run side by side, and the last digits of a sum depend on its threads.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# A worker whose sweep was killed outright ends after this long without work.
_IDLE_SECONDS = 30
# On Windows, Ctrl-C is answered only between two waits.
_WAIT_SECONDS = 0.2
_DIED = Outcome(error="its worker died each time that it ran; it may need more memory.")


def run_locally(cells: Sequence[Cell], workers: int) -> Outcomes:
    """Each worker is a pool of its own, since a death breaks the whole of a pool."""
    waiting = deque(cells)
    idle: list[Any] = []
    running: dict[concurrent.futures.Future[Outcome], tuple[Cell, Any]] = {}
    lost_once = set()
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                # An idle worker may be dead, so a job's last try gets a new one.
                is_reused = idle and waiting[0].key not in lost_once
                worker = idle.pop() if is_reused else new_pool(1)
                try:
                    future = worker.submit(run_cell, waiting[0])
                except loky.BrokenProcessPool:
                    worker.shutdown(kill_workers=True)
                else:
                    running[future] = waiting.popleft(), worker
            for future in concurrent.futures.wait(running, _WAIT_SECONDS, "FIRST_COMPLETED").done:
                cell, worker = running.pop(future)
                if not isinstance(future.exception(), loky.BrokenProcessPool):
                    idle.append(worker)
                    yield cell, future.result()
                    continue
                worker.shutdown(kill_workers=True)
                if cell.key in lost_once:
                    yield cell, _DIED
                else:
                    lost_once.add(cell.key)
                    waiting.append(cell)
    finally:
        for worker in idle:
            worker.shutdown()
        for _, worker in running.values():
            worker.shutdown(kill_workers=True)


def new_pool(workers: int) -> Any:
    # Ctrl-C reaches every process of the terminal; only the sweep itself should answer it.
    deaf = {"initializer": signal.signal, "initargs": (signal.SIGINT, signal.SIG_IGN)}
    # Else loky warns of a leak whenever a training job takes 300 MB more than the first job did.
    variables = _ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": "2e9"}
    return loky.ProcessPoolExecutor(workers, timeout=_IDLE_SECONDS, env=variables, **deaf)


def run_on_dask(cells: Sequence[Cell], address: str) -> Outcomes:
    """Dask itself gives a lost worker's jobs to the others."""
    try:
        import distributed
    except ImportError:
        raise FlowSchedError(
            'a scheduler needs Dask; run pip install "gym-flowsched[dask]".'
        ) from None
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise FlowSchedError(f"no Dask scheduler answers at {address!r}: {error}") from None
    with client:
        if not client.nthreads():
            logging.getLogger(__name__).info("Waiting for the scheduler to get workers.")
        # Dask blames a death on all the jobs that the worker held, so suspects run again alone.
        suspects = []
        for cell, outcome in _submitted(client, cells):
            if outcome is _DIED:
                suspects.append(cell)
            else:
                yield cell, outcome
        for cell in suspects:
            yield from _submitted(client, [cell])


def _submitted(client: Any, cells: Sequence[Cell]) -> Outcomes:
    import distributed

    cell_of = dict(zip(client.map(run_cell, cells, pure=False), cells, strict=True))
    for future in distributed.as_completed(cell_of, loop=client.loop):
        try:
            outcome = future.result()
        except distributed.KilledWorker:
            outcome = _DIED
        except concurrent.futures.CancelledError:
            outcome = Outcome(error="Dask cancelled it, as it does when the scheduler is lost.")
        except Exception as error:
            outcome = Outcome(error=f"Dask could not run it: {type(error).__name__}: {error}")
        yield cell_of.pop(future), outcome
        # Else Dask would keep the result, and compute it again if its worker were lost.
        future.release()
