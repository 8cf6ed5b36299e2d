"""Write the list of the kernels that each analysis calls, by watching them on simulated ECGs."""

import json
import sys
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from numba.core.dispatcher import Dispatcher

import cohort
from cohort.analyses.apply import apply_analysis, enabled_analyses
from cohort.analyses.declare import Inputs, Span
from cohort.analyses.ecg import Ecg
from cohort.kernels.calls import LISTED, Call, described
from cohort.phases import PHASES
from cohort.sources.jobs.load import load_jobs
from cohort.sources.signals.reading import open_recording

COMMAND = "python -m tests.kernels.list_calls"


def analyse(folder, before_each):
    """Run every default analysis on a simulated control recording, taken to be of each phase."""
    (job,) = load_jobs(cohort.simulate(folder, patients=1, duration_s=130), None)
    first = next(stretch for stretch in job.stretches if stretch.phase == "control")
    source = next(source for source in job.sources if source.recording == first.recording)
    stretches, outputs = [replace(first, phase=phase) for phase in PHASES], {}
    with open_recording(source, job.settings.files) as recording:
        ecg = Ecg(recording.main_signal, job.settings.leads)
        whole = Inputs(ecg, job.settings, Span("", 0.0, ecg.duration_s))
        for analysis in enabled_analyses(job.settings):
            before_each(analysis.name)
            outputs[analysis.name] = apply_analysis(analysis, whole, stretches, outputs)


def observed_calls(folder):
    """Return the calls, those with most machine code first."""
    analyse(folder / "compiling", lambda _: None)  # numba cannot compile a call to a spy
    callers, names = defaultdict(set), []

    def spy_on(kernel):
        def spy(*arguments):
            callers[kernel, tuple(map(kernel.typeof_pyval, arguments))].add(names[-1])
            return kernel(*arguments)

        return spy

    with ExitStack() as stack:
        for module in [m for name, m in sys.modules.items() if name.startswith("cohort.")]:
            for name, value in list(vars(module).items()):
                if isinstance(value, Dispatcher):
                    stack.enter_context(patch.object(module, name, spy_on(value)))
        analyse(folder / "watched", names.append)
    return [
        Call(
            f"{kernel.py_func.__module__}.{kernel.__name__}",
            sorted(callers[kernel, kinds]),
            list(map(described, kinds)),
        )
        for kernel, kinds in sorted(callers, key=lambda call: -call[0]._cache.n_bytes(call[1]))
    ]


if __name__ == "__main__":
    with TemporaryDirectory() as temporary:
        calls = observed_calls(Path(temporary))
    LISTED.write_text("".join(json.dumps(call) + "\n" for call in calls), "utf-8")
    print(f"Listed {len(calls)} calls in {LISTED}.")
