"""Sends work to dask in batches, commits what returns, and isolates what kills a worker."""

import logging
import pickle
import time
from collections import deque
from collections.abc import Callable, Sequence
from queue import Empty, SimpleQueue
from typing import Any, Protocol

from cohort.engine.batch import LONG_TASK_CPU_S, MAX_SHORT_TASK_UNITS, TARGET_TASK_CPU_S
from cohort.engine.cluster import Cluster
from cohort.engine.commits import MANY_UNITS, Commits
from cohort.engine.outcome import Outcome
from cohort.engine.progress import progress
from cohort.engine.stalls import CHECK_INTERVAL_S, StallWatch
from cohort.errors import CohortError
from cohort.lake.catalogue import Catalogue
from cohort.lake.delta_log import now_ms

FIRST_BATCH_SIZE, MAX_BATCH_SIZE = 4, 2048
#: A batch grows by at most this many units, to keep together those that belong so.
MAX_EXTENSION = 16
#: In a large run, or a hundred workers would end it with a thousand tiny tasks and their files.
MIN_TASK_CPU_S = 0.5
CRASH_REASON = (
    "It crashed its worker, also when run alone. It may need more memory than a worker has: "
    "fewer workers get more each."
)

Task = Callable[[Any], Outcome]

log = logging.getLogger(__name__)


class Work(Protocol):
    """Units, numbered from 0."""

    def __len__(self) -> int: ...

    def take(self, numbers: Sequence[int]) -> Any:
        """Return what the task is given."""

    def name(self, number: int) -> str:
        """Return the name under which a unit's failure is noted."""

    def stays_with_previous(self, number: int) -> bool: ...


class Listed:
    """Work that is held as objects, each of which has a ``recording``."""

    def __init__(self, units: Sequence[Any]) -> None:
        self._units = units

    def __len__(self) -> int:
        return len(self._units)

    def take(self, numbers: Sequence[int]) -> list[Any]:
        return [self._units[number] for number in numbers]

    def name(self, number: int) -> str:
        return str(self._units[number].recording)

    def stays_with_previous(self, number: int) -> bool:
        return False


def dispatch(
    what: str,
    task: Task,
    work: Work,
    cluster: Cluster,
    catalogue: Catalogue | None,
    *,
    first_alone: bool = False,
    max_batch_size: int = MAX_BATCH_SIZE,
    receive: Callable[[Outcome], None] = lambda _: None,
) -> Outcome:
    """Run all the work, and commit finished batches as it goes, so that a kill loses little.

    ``receive`` is given each batch's outcome as it comes, and may raise to end the work.
    """
    if not len(work):
        return Outcome()
    with progress(what, len(work)) as advance:
        client = cluster.client(len(work))
        watch = StallWatch(client, is_local=cluster.is_local)
        commits = Commits(catalogue, client, len(work)) if catalogue else None

        def finished(outcome: Outcome) -> None:
            receive(outcome)
            advance(outcome.n_done)

        dispatcher = _Dispatcher(task, work, client, watch, commits, finished, max_batch_size)
        return dispatcher.run(first_alone)


class _Dispatcher:
    def __init__(
        self,
        task: Task,
        work: Work,
        client: Any,
        watch: StallWatch,
        commits: Commits | None,
        finished: Callable[[Outcome], None],
        max_batch_size: int,
    ) -> None:
        self._task, self._work, self._client, self._watch = task, work, client, watch
        self._commits, self._finished, self._max_batch_size = commits, finished, max_batch_size
        #: Units from this number on were never sent. Those that were, but not reached, come first.
        self._next = 0
        self._returned: deque[int] = deque()
        #: After a crash each unit gets its own task. After a second, no other task runs with it.
        self._crashed_once: deque[int] = deque()
        self._crashed_twice: deque[int] = deque()
        self._running: dict[Any, tuple[list[int], deque[int]]] = {}
        self._completed: SimpleQueue[Any] = SimpleQueue()
        self._batch_size, self._least_size = FIRST_BATCH_SIZE, 1
        self._threads = 0, 0.0
        """How many there were, and when."""
        self._total = Outcome()

    def run(self, alone: bool) -> Outcome:
        if not self._client.nthreads():
            log.warning("Waiting for a worker to join %s", self._client.scheduler.address)
        try:
            self._submit_more(alone)
            while self._running:
                for future in self._next_completed():
                    self._collect(future)
                self._submit_more(False)
                if self._commits:
                    self._commits.commit_due()
        finally:
            for future in self._running:
                future.release()
            if self._commits:
                self._commits.commit_all()
        return self._total

    @property
    def _n_waiting(self) -> int:
        return len(self._returned) + len(self._work) - self._next

    def _n_threads(self) -> int:
        if not self._threads[0] or time.monotonic() - self._threads[1] > CHECK_INTERVAL_S:
            self._threads = sum(self._client.nthreads().values()), time.monotonic()
        return max(self._threads[0], 1)

    def _submit_more(self, alone: bool) -> None:
        if self._crashed_twice:  # first, so that code which always crashes is soon found out
            if not self._running:
                self._submit([self._crashed_twice.popleft()], self._crashed_twice)
            return
        n_threads = self._n_threads()
        most_running = 1 if alone else 2 * n_threads
        while len(self._running) < most_running and (self._n_waiting or self._crashed_once):
            if self._crashed_once:
                self._submit([self._crashed_once.popleft()], self._crashed_once)
            else:
                self._submit(self._next_batch(n_threads), self._returned)

    def _next_batch(self, n_threads: int) -> list[int]:
        # Batches shrink toward the end, so that all workers finish together.
        share = self._n_waiting // n_threads
        share = max(share // 2, min(share, MAX_SHORT_TASK_UNITS), self._least_size)
        size = max(min(self._batch_size, self._max_batch_size, share, self._n_waiting), 1)
        returned = self._returned
        numbers = [returned.popleft() for _ in range(min(size, len(returned)))]
        first, self._next = self._next, self._next + size - len(numbers)
        numbers += range(first, self._next)
        for _ in range(MAX_EXTENSION if len(self._work) > n_threads else 0):
            following = returned[0] if returned else self._next
            if following == len(self._work) or not self._work.stays_with_previous(following):
                break
            self._next += not returned
            numbers.append(returned.popleft() if returned else following)
        return numbers

    def _submit(self, numbers: list[int], queue: deque[int]) -> None:
        future = self._client.submit(_Call(self._task, self._work.take(numbers)), pure=False)
        self._running[future] = numbers, queue
        future.add_done_callback(self._completed.put)

    def _next_completed(self) -> list[Any]:
        """Wait for a batch to end, and return all that have."""
        self._watch.reset()
        while True:
            try:
                first = self._completed.get(timeout=CHECK_INTERVAL_S)
            except Empty:
                self._watch.check()
                if self._commits:
                    self._commits.commit_due()
            else:
                return [first, *(self._completed.get() for _ in range(self._completed.qsize()))]

    def _collect(self, future: Any) -> None:
        from distributed import KilledWorker
        from distributed.client import FutureCancelledError

        numbers, queue = self._running.pop(future)
        try:
            outcome = future.result()
        except KilledWorker:
            self._after_crash(numbers, queue)
            return
        except FutureCancelledError as error:
            raise CohortError(f"The cluster dropped its work: {error}") from None
        if self._commits:
            self._commits.add(outcome)
        self._total.include(outcome)
        self._returned.extendleft(reversed(numbers[outcome.n_done :]))
        self._resize(outcome, len(numbers))
        self._finished(outcome)

    def _resize(self, outcome: Outcome, n_sent: int) -> None:
        unit_s = max(outcome.unit_s, 1e-4)
        if len(self._work) >= MANY_UNITS:
            self._least_size = round(MIN_TASK_CPU_S / unit_s)
        size = round(LONG_TASK_CPU_S / unit_s)
        if size <= MAX_SHORT_TASK_UNITS:
            size = round(TARGET_TASK_CPU_S / unit_s)
        self._batch_size = min(size, outcome.n_done) if outcome.n_done < n_sent else size

    def _after_crash(self, numbers: list[int], queue: deque[int]) -> None:
        if queue is self._crashed_twice:
            failure = Outcome(failures={self._work.name(numbers[0]): CRASH_REASON}, n_done=1)
            self._total.include(failure)
            self._finished(failure)
        else:
            log.warning("A worker was lost; trying its %d recordings again", len(numbers))
            again = self._crashed_twice if queue is self._crashed_once else self._crashed_once
            again.extend(numbers)


class _Call:
    """A task with its units as bytes, which the scheduler neither searches nor decodes."""

    __name__ = "cohort"

    def __init__(self, task: Task, units: Any) -> None:
        self._pickled = pickle.dumps((task, units), pickle.HIGHEST_PROTOCOL)
        # Results are dated by the client's clock, as versions are.
        self._sent_ms = now_ms()

    def __call__(self) -> Outcome:
        task, units = pickle.loads(self._pickled)
        outcome: Outcome = task(units)
        return outcome.encode(self._sent_ms)
