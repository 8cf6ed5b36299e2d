"""Compiling ahead, with stand-ins for the kernels."""

import psutil
import pytest

from cohort.engine import compiling
from cohort.engine.cluster import Cluster
from cohort.engine.progress import reporting_to
from cohort.kernels.calls import Call
from cohort.settings import Settings

#: Each leaves a file that names the process which was asked to compile it.
STAND_INS = """
import os
from pathlib import Path

class Kernel:
    def __init__(self, name):
        self.name, self._cache = name, self

    def is_writable(self):
        return self.name != "read_only"

    def compile(self, kinds):
        while self.name == "endless":
            pass
        if self.name == "crashing":
            os._exit(1)
        Path(__file__).with_name(f"{self.name}.done").write_text(f"{os.getpid()} {kinds}")

def __getattr__(name):
    if name.startswith("_"):
        raise AttributeError(name)
    return Kernel(name)
"""


@pytest.fixture
def compile_all(tmp_path, monkeypatch):
    module = f"kernels_of_{tmp_path.name}"
    (tmp_path / f"{module}.py").write_text(STAND_INS)
    monkeypatch.syspath_prepend(tmp_path)

    def run(names, n_processes, listener=None):
        before = set(psutil.Process().children())
        try:
            with reporting_to(listener):
                calls = [Call(f"{module}.{name}", [], ["int64"]) for name in names]
                compiling.compile_kernels(calls, n_processes)
        finally:
            assert set(psutil.Process().children()) <= before
        return {path.stem: path.read_text().split() for path in tmp_path.glob("*.done")}

    return run


@pytest.mark.slow
def test_calls_are_shared_among_processes_with_progress(compile_all):
    seen = []
    done = compile_all("abc", 2, lambda *state: seen.append(state))
    assert {name: kinds for name, (_, kinds) in done.items()} == dict.fromkeys("abc", "(int64,)")
    assert len({process for process, _ in done.values()}) == 2
    assert seen == [("Kernels", n, 3) for n in range(4)]


@pytest.mark.slow
def test_a_process_that_crashes_leaves_the_rest_to_the_workers(compile_all):
    assert list(compile_all(["a", "crashing", "b"], 1)) == ["a"]


@pytest.mark.slow
def test_ctrl_c_ends_the_processes(compile_all):
    def interrupt(what, done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        compile_all(["endless", "a", "endless", "endless"], 2, interrupt)


def test_nothing_is_compiled_that_no_worker_could_find(compile_all):
    assert compile_all(["read_only"], 2) == {}
    assert compile_all(["a"], Cluster(scheduler="tcp://127.0.0.1:1").local_cores) == {}
    assert Cluster(workers=3).local_cores == 3


def test_a_job_needs_only_the_kernels_of_its_phases(monkeypatch):
    monkeypatch.setattr(Call, "is_compiled", lambda call: False)
    rest, named, occlusion = (
        {call.kernel.rpartition(".")[2] for call in compiling.missing_kernels(Settings(), [phase])}
        for phase in ("rest", "visit 2", "occlusion")
    )
    assert rest == named
    assert {"join_groups", "bounding_peaks"} <= rest - occlusion
    assert {"decimate", "cut_beats"} <= rest & occlusion
