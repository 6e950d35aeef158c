"""Workers behind a `concurrent.futures` executor or a Dask client."""

import collections
import contextlib
import dataclasses
import functools
import math
import os
import tempfile
from collections.abc import Iterator
from concurrent import futures
from pathlib import Path
from typing import Any, Self

import numpy as np

from jaxmoo.core.checks import InputError, brief
from jaxmoo.core.deadline import Stop
from jaxmoo.core.functions import OnePointAtATime
from jaxmoo.core.status import Status
from jaxmoo.lipschitz.model import Model
from jaxmoo.lipschitz.outputs import MissingOutput
from jaxmoo.lipschitz.trial_guard import ForkedAfterJax, Trial
from jaxmoo.lipschitz.workers import Outcome, Workers

# Once the search stops, trials under way get so many times the longest one so far to finish: at least the
# shortest grace in seconds, and after a signal at most the longest.
PATIENCE, SHORTEST_GRACE, LONGEST_GRACE = 1.5, 2.0, 10.0
LONGEST_TIMEOUT = 1e8  # seconds; a longer one overflows the system's clocks, and means none
LONGEST_WAIT = 1.0  # seconds; some systems deliver no signal during a wait

Task = tuple[int, np.ndarray]


class OnExecutor(Workers):
    """Trials as futures. One that raises, times out or loses its worker twice comes back as its error."""

    def __init__(self, model: Model, executor: Any, timeout: float | None) -> None:
        self.client = executor if hasattr(executor, "get_executor") else None  # Dask's
        self.executor = self._given = executor if self.client is None else executor.get_executor(pure=False)
        if not hasattr(self.executor, "submit") or isinstance(executor, type):
            raise InputError(
                f"executor must be a concurrent.futures executor or a Dask client, not {brief(executor)}"
            )
        self.capacity = (
            sum(executor.nthreads().values()) if self.client else getattr(executor, "_max_workers", None)
        )
        timeout = None if timeout is None or timeout > LONGEST_TIMEOUT else timeout
        self.model, self.trial = model, Trial(model, timeout, _thread_initializer(executor))
        self._running: dict[futures.Future[Any], Task] = {}
        self._queue: collections.deque[Task] = collections.deque()
        # One lost process fails every trial in its pool, so each of them gets a second run, alone.
        self._suspects: collections.deque[Task] = collections.deque()
        self._alone: int | None = None
        self._longest = 0.0  # seconds of a trial

    def __enter__(self) -> Self:
        if isinstance(self.executor, futures.ProcessPoolExecutor):
            with contextlib.suppress(OSError):  # trials can run without it
                descriptor, lease = tempfile.mkstemp(prefix="jaxmoo-")
                os.close(descriptor)
                self.trial = dataclasses.replace(self.trial, lease=lease)
            with contextlib.suppress(Exception):  # a first trial meets the same fault
                self.executor.submit(int)  # a pool forks at its first task, which must come before JAX starts
        return self

    def __exit__(self, *_: Any) -> None:
        for future in self._running:
            future.cancel()
        if self._running:
            self._end_programs()
        if self.trial.lease is not None:
            Path(self.trial.lease).unlink(missing_ok=True)
        if self.executor is not self._given:
            processes = list((self.executor._processes or {}).values())
            self.executor.shutdown(wait=False, cancel_futures=True)
            for process in processes:
                process.terminate()

    def submit(self, ids: np.ndarray, x: np.ndarray) -> None:
        self._queue.extend(zip(ids.tolist(), x))
        self._start_queued()

    def wait(self, seconds: float) -> None:
        if not self._can_start():
            futures.wait(self._running, min(seconds, LONGEST_WAIT), futures.FIRST_COMPLETED)

    def completed(self) -> list[Outcome]:
        outcomes = []
        for future in [future for future in self._running if future.done()]:
            task, error = self._running.pop(future), _error_of(future)
            if isinstance(error, futures.BrokenExecutor) and task[0] != self._alone:
                self._suspects.append(task)
            elif isinstance(error, ForkedAfterJax) and self.executor is not self._given:
                stop = Stop(Status.FAILED, f"A process was lost, and none can take its place: {error}.")
                outcomes.append(Outcome(np.array(task[:1]), stop))
            else:
                outcomes.append(_outcome(task, future))
                self._longest = max(self._longest, outcomes[-1].seconds)
        if not outcomes:  # or else on the next call, so that a failure to start cannot lose these
            self._start_queued()
        return outcomes

    def stop(self, is_interrupted: bool) -> Iterator[list[Outcome]]:
        # Dask's futures can be cancelled while they run, and their results are then lost.
        under_way = [future for future in self._running if self.client or not future.cancel()]
        seconds = min(PATIENCE * self._longest, LONGEST_GRACE if is_interrupted else math.inf)
        with contextlib.suppress(KeyboardInterrupt, TimeoutError):
            for future in futures.as_completed(under_way, max(seconds, SHORTEST_GRACE)):
                # An error may be the stop's own doing, so that trial stays pending.
                if _error_of(future) is None:
                    yield [_outcome(self._running.pop(future), future)]

    def _start_queued(self) -> None:
        if self._suspects and not self._running:
            self._alone = self._suspects[0][0]
            self._start(self._suspects.popleft())
        while self._can_start():
            self._start(self._queue.popleft())

    def _can_start(self) -> bool:
        is_alone = self._alone is not None and any(task[0] == self._alone for task in self._running.values())
        # A pool of processes takes tasks ahead of time, and those could not be called off.
        is_full = (
            isinstance(self.executor, futures.ProcessPoolExecutor) and len(self._running) == self.capacity
        )
        return bool(self._queue) and not (self._suspects or is_alone or is_full)

    def _start(self, task: Task) -> None:
        try:
            future = self.executor.submit(self.trial, task[1].copy())
        except Exception as error:
            old = self.executor
            if not (
                isinstance(error, futures.BrokenExecutor) and isinstance(old, futures.ProcessPoolExecutor)
            ):
                raise Stop(Status.FAILED, f"The executor takes no more trials: {error}") from error
            self.executor = _like(old)  # a pool that has lost a process never recovers
            future = self.executor.submit(self.trial, task[1].copy())
        self._running[future] = task

    def _end_programs(self) -> None:
        if (end := self.model.end_programs) is None:
            return
        end()
        if self.client is not None:
            with contextlib.suppress(Exception):  # a worker that is gone has taken its programs along
                self.client.run(end, on_error="ignore")


def _like(pool: Any) -> futures.ProcessPoolExecutor:
    return futures.ProcessPoolExecutor(pool._max_workers, pool._mp_context, pool._initializer, pool._initargs)


def _thread_initializer(pool: Any) -> Any:
    initializer = getattr(pool, "_initializer", None)
    if initializer is None or not isinstance(pool, futures.ThreadPoolExecutor):
        return None
    return functools.partial(initializer, *pool._initargs)


def _error_of(future: futures.Future[Any]) -> BaseException | None:
    return futures.CancelledError("the trial was cancelled") if future.cancelled() else future.exception()


def _outcome(task: Task, future: futures.Future[Any]) -> Outcome:
    error = _error_of(future)
    return Outcome(np.array(task[:1]), *(future.result() if error is None else (error,)))


def ends_the_search(error: BaseException) -> bool:
    """Whether an error is about the call or the user, and not about one trial."""
    return isinstance(error, InputError | KeyboardInterrupt | Stop) and not isinstance(
        error, OnePointAtATime | MissingOutput
    )
