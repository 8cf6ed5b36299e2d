"""Compile the kernels into their cache."""

import tempfile

import cohort
from cohort.engine.compiling import compile_kernels
from cohort.engine.resources import default_workers
from cohort.kernels.calls import listed_calls

if __name__ == "__main__":
    compile_kernels([call for call in listed_calls() if not call.is_compiled()], default_workers())
    with tempfile.TemporaryDirectory() as folder:  # for those of the statistics
        manifest = cohort.simulate(f"{folder}/cohort", patients=1, duration_s=60)
        cohort.run(manifest, folder, workers=1, report=False)
