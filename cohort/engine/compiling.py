"""Compiles the kernels that a job needs into their cache, in several processes at once."""

import json
import logging
import subprocess
import sys
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager, suppress
from queue import SimpleQueue

from cohort.analyses.apply import enabled_analyses
from cohort.engine.cluster import Cluster
from cohort.engine.progress import progress
from cohort.kernels.calls import Call, listed_calls
from cohort.phases import measured_as
from cohort.settings import Settings

#: Each process starts by importing numba, and the slowest kernel sets a floor, so more gain little.
MAX_PROCESSES = 12
#: It answers each call with an empty line, and ends with its parent, which closes its input.
_PROGRAM = """
import gc, json, sys
gc.disable()
sys.path[:] = json.loads(input())
from cohort.kernels.calls import Call
gc.freeze()
gc.set_threshold(200_000)
gc.enable()
for line in sys.stdin:
    Call(*json.loads(line)).compile()
    print(flush=True)
"""

log = logging.getLogger(__name__)


def prepare_kernels(settings: Settings, phases: Collection[str], cluster: Cluster) -> bool:
    """Compile what local workers will need, and return whether the cache now holds it all.

    If not, one worker should go first: the others may share its cache.
    """
    if not (calls := missing_kernels(settings, phases)):
        return True
    log.warning("Compiling the kernels, which takes under a minute, once after installing")
    compile_kernels(calls, cluster.local_cores)
    return all(call.is_compiled() for call in calls)


def missing_kernels(settings: Settings, phases: Collection[str]) -> list[Call]:
    """Return what the analyses of stretches in these phases call, and no cache here holds."""
    seen = set(map(measured_as, phases))
    names = [a.name for a in enabled_analyses(settings) if not a.phases or seen & set(a.phases)]
    return [call for call in listed_calls(names) if not call.is_compiled()]


def compile_kernels(calls: Sequence[Call], n_processes: int) -> None:
    """Fill the cache. Whatever fails here, the worker that needs it compiles for itself."""
    n_processes = min(n_processes, MAX_PROCESSES, len(calls))
    if not n_processes or not calls[0].can_be_stored():
        return
    idle: SimpleQueue[subprocess.Popen[bytes]] = SimpleQueue()

    def compile_one(call: Call) -> None:
        process = idle.get()
        try:
            if not _ask(process, call):
                log.debug("%s was not compiled ahead", call.kernel)
        finally:
            idle.put(process)

    # On Ctrl-C the processes end first, which frees the threads that wait for them.
    with ThreadPoolExecutor(n_processes) as threads, ExitStack() as processes:
        try:
            for _ in range(n_processes):
                idle.put(processes.enter_context(_compiler()))
        except OSError as error:
            log.debug("No process could start to compile kernels: %s", error)
            return
        with progress("Kernels", len(calls)) as advance:
            for _ in as_completed([threads.submit(compile_one, call) for call in calls]):
                advance(1)


@contextmanager
def _compiler() -> Iterator["subprocess.Popen[bytes]"]:
    """A new interpreter needs no main guard in the user's script, and works from a notebook."""
    process = subprocess.Popen(
        [sys.executable, "-P", "-c", _PROGRAM],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    )
    with process:
        try:
            _send(process, list(map(str, sys.path)))
            yield process
        finally:
            process.kill()


def _send(process: "subprocess.Popen[bytes]", message: object) -> None:
    assert process.stdin
    process.stdin.write(json.dumps(message).encode() + b"\n")


def _ask(process: "subprocess.Popen[bytes]", call: Call) -> bool:
    """Return whether the process compiled the call, which one that has ended cannot."""
    assert process.stdout
    with suppress(OSError, ValueError):
        _send(process, call)
        return bool(process.stdout.readline())
    return False
