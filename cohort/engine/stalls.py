"""Detects a cluster that has stopped working. dask itself would wait for ever."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

from cohort.engine.resources import memory_hint
from cohort.errors import CohortError

CHECK_INTERVAL_S = 5.0
#: How long each state may last.
PAUSED_S, NO_WORKER_S, IDLE_S = 30.0, 120.0, 900.0
#: A worker's own housekeeping stays below these.
IDLE_CPU_PERCENT, IDLE_READ_BYTES_S = 5.0, 50_000.0


class StallWatch:
    """Call ``check`` while waiting for results, and ``reset`` when one comes.

    A user's own cluster counts as stalled only if it is paused. Its workers may be in a batch
    system's queue for hours, or be busy with other work.
    """

    def __init__(self, client: Any, *, is_local: bool) -> None:
        self._client, self._is_local = client, is_local
        self.reset()

    def reset(self) -> None:
        self._cause, self._since_s = "", time.monotonic()

    def check(self) -> None:
        workers = list(self._client.scheduler_info(n_workers=-1)["workers"].values())
        cause, max_wait_s = self._state(workers)
        if cause != self._cause:
            self._cause, self._since_s = cause, time.monotonic()
        elif cause and time.monotonic() - self._since_s >= max_wait_s:
            raise CohortError(
                f"The run has stalled for {max_wait_s:,.0f} s: {cause} "
                "Finished work is kept, and the same command continues from there."
            )

    def _state(self, workers: Sequence[Mapping[str, Any]]) -> tuple[str, float]:
        """Return why nothing advances, if that is so, and how long to wait for a change."""
        paused = [worker for worker in workers if worker["status"] == "paused"]
        if paused and not any(map(_is_executing, workers)):
            return (
                f"dask has paused {len(paused)} of {len(workers)} workers near their memory limit. "
                "Give them more memory, or start them with "
                "DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False.",
                PAUSED_S,
            )
        if self._is_local and not workers:
            return f"no worker stays alive. {memory_hint()}", NO_WORKER_S
        if self._is_local and all(map(_is_idle, workers)):
            cause = "the workers neither compute nor download. Check that the disks answer."
            return f"{cause} {memory_hint()}", IDLE_S
        return "", 0.0


def _is_executing(worker: Mapping[str, Any]) -> bool:
    counts = worker["metrics"].get("task_counts", {})
    return bool(counts.get("executing") or counts.get("long-running"))


def _is_idle(worker: Mapping[str, Any]) -> bool:
    metrics = worker["metrics"]
    read_bytes_s = metrics.get("host_net_io", {}).get("read_bps", 0.0)
    return bool(metrics.get("cpu", 0.0) < IDLE_CPU_PERCENT and read_bytes_s < IDLE_READ_BYTES_S)
