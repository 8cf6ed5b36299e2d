"""The dask cluster of a run. A local one starts only when there is work for it."""

import logging
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.machinery import ModuleSpec
from typing import TYPE_CHECKING, Any

from cohort.engine import memory_tuning, resources
from cohort.engine.interrupts import ctrl_c_blocked_in_children, uninterrupted_enter_and_exit
from cohort.engine.stalls import NO_WORKER_S
from cohort.errors import CohortError, JobError
from cohort.outages import causes

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)

CHECK_INTERVAL_S = 2.0
_TLS_AUTHORITY = "distributed.comm.tls.ca-file"
#: dask would keep its last thousand messages, and with them the batches of a million recordings.
_NO_MESSAGE_LOG = {"distributed.admin.low-level-log-length": 0}
LOCAL_CONFIG = {
    **_NO_MESSAGE_LOG,
    # The dispatcher retries, and does so recording by recording.
    "distributed.scheduler.allowed-failures": 0,
    # On a busy machine, a worker takes longer to restart than the 15 s that dask allows.
    "distributed.deploy.lost-worker-timeout": f"{NO_WORKER_S}s",
    # A worker holds no results that it could spill, so one that paused would never resume.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    # Tasks last seconds, so dask need not watch them ten times a second.
    "distributed.worker.profile.enabled": False,
    "distributed.worker.memory.monitor-interval": "300ms",
    "distributed.admin.tick.interval": "2s",
    "distributed.admin.tick.cycle": "10s",
    "distributed.client.scheduler-info-interval": "30s",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.scheduler.work-stealing-interval": "1s",
    "distributed.nanny.pre-spawn-environ.POLARS_MAX_THREADS": "1",
    # dask sets this low, which gives every large array fresh pages from the kernel.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": str(64 << 20),
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    # Each of zarr's threads would keep that much in an arena of its own.
    "distributed.nanny.pre-spawn-environ.MALLOC_ARENA_MAX": "1",
}


class Cluster(ExitStack):
    """A given client, a scheduler's address, or local workers. It closes what it opened."""

    def __init__(
        self,
        client: "Client | None" = None,
        scheduler: str | None = None,
        workers: int | None = None,
    ) -> None:
        super().__init__()
        if sum(choice is not None for choice in (client, scheduler, workers)) > 1:
            raise JobError("Give only one of a client, a scheduler and a number of workers.")
        if workers is not None and workers < 1:
            raise JobError(f"The number of workers must be at least 1, not {workers}.")
        resources.fit_address_space()
        self._client = client
        self._scheduler = scheduler
        self._workers = workers
        self._n_local = 0
        #: One recording runs in a thread: a process starts slowly, and a crash loses no other.
        self.is_single_recording = False

    @property
    def is_local(self) -> bool:
        """Whether the workers were started here."""
        return self._n_local > 0

    @property
    def local_cores(self) -> int:
        """How many processes the run may keep busy here: none if its workers are another's."""
        is_given = self._scheduler or (self._client is not None and not self.is_local)
        return 0 if is_given else self._workers or resources.default_workers()

    def client(self, n_units: int) -> "Client":
        """Return the client, with as many local workers as this much work can use."""
        if self._client is None and self._scheduler:
            self._client = self._connect()
        elif self._client is None or self._n_local:
            self._client = self._grow_local(n_units)
        return self._client

    def _connect(self) -> "Client":
        import dask
        from distributed import Client

        if str(self._scheduler).startswith("tls://") and not dask.config.get(_TLS_AUTHORITY, None):
            raise JobError(
                f"{self._scheduler} needs certificates, and dask has no {_TLS_AUTHORITY}. "
                "Point DASK_CONFIG at the cluster's dask.yaml."
            )
        try:
            with dask.config.set(_NO_MESSAGE_LOG):
                return self.enter_context(Client(self._scheduler, set_as_default=False))
        except (OSError, ValueError) as error:
            raise JobError(f"Cannot reach the scheduler at {self._scheduler}: {error}") from None

    def _grow_local(self, n_units: int) -> "Client":
        before = self._n_local
        self._n_local = max(min(self._workers or resources.default_workers(), n_units), before)
        if self._client is not None:
            if self._n_local > before and self._client.cluster:
                self._client.cluster.scale(self._n_local)
            return self._client
        resources.refuse_small_address_space()
        log.info("Starting a local cluster; workers: %d", self._n_local)
        processes = self._workers is not None or not self.is_single_recording
        starting = local_client(self._n_local, processes=processes)
        # dask cannot close a cluster that it has half started.
        try:
            return self.enter_context(uninterrupted_enter_and_exit(starting))
        except (RuntimeError, OSError, MemoryError) as error:
            *_, cause = causes(error)
            raise CohortError(
                f"The local workers could not start ({type(cause).__name__}: {cause}). "
                + resources.memory_hint()
            ) from error


@contextmanager
def local_client(n_workers: int, *, processes: bool = True, **options: Any) -> Iterator["Client"]:
    """Start workers of one thread each, with every port on loopback."""
    import dask
    from distributed import Client, LocalCluster

    defaults = {
        "preload": [memory_tuning.__name__] if processes else [],
        "memory_limit": resources.memory_bytes() // n_workers,
        "death_timeout": NO_WORKER_S,
    }
    with dask.config.set(LOCAL_CONFIG), _without_main_script():
        with ctrl_c_blocked_in_children():  # or each worker would print a traceback
            cluster = LocalCluster(
                n_workers=n_workers,
                threads_per_worker=1,
                protocol="tcp://",
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address=None,
                scheduler_kwargs={"dashboard": False},
                scheduler_sync_interval=60,
                silence_logs=logging.CRITICAL,
                processes=processes,
                **(defaults | options),
            )
        # Each would wake the scheduler four times a second, for a timeout that is not set.
        for name, check in cluster.scheduler.periodic_callbacks.items():
            if name in ("idle-timeout", "no-workers-timeout"):
                cluster.scheduler.loop.add_callback(check.stop)
        with (
            cluster,
            Client(cluster, set_as_default=False) as client,
            _replacing_dead_workers(cluster),
        ):
            yield client


@contextmanager
def _replacing_dead_workers(cluster: Any) -> Iterator[None]:
    """Restart the workers that dask drops: those that crash while starting, or restart slowly."""
    stopped = threading.Event()

    def watch() -> None:
        suspected: set[Any] = set()
        while not stopped.wait(CHECK_INTERVAL_S):
            nannies = {n: w for n, w in list(cluster.workers.items()) if hasattr(w, "is_alive")}
            down = {name for name, nanny in nannies.items() if not nanny.is_alive()}
            for name in down & suspected:
                cluster.sync(cluster.workers.pop(name).close)
            if len(cluster.workers) < len(cluster.worker_spec):
                cluster.scale(len(cluster.worker_spec))  # starts those that are missing
            suspected = down - suspected

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        stopped.set()
        watcher.join()


@contextmanager
def _without_main_script() -> Iterator[None]:
    """Keep new workers from running the user's script again, so that it needs no main guard."""
    main = sys.modules["__main__"]
    own_spec = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)  # multiprocessing does not import this name
    try:
        yield
    finally:
        main.__spec__ = own_spec
