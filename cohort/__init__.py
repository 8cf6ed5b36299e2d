"""Measure myocardial ischemia in the ECGs of a whole cohort.

Research software, not a medical device.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cohort.errors import CohortError, DamagedLakeError, JobError, LakeError
from cohort.version import __version__

if TYPE_CHECKING:
    from cohort.analyses.own.views import Beat, MeasuredRecording
    from cohort.api.analyze import analyze
    from cohort.api.compare import Comparison
    from cohort.api.lake import Lake, open
    from cohort.api.own_indices import OwnIndices
    from cohort.api.run import ingest, run
    from cohort.api.score import score_episodes
    from cohort.engine.erase import erase
    from cohort.lake.gc import gc
    from cohort.lake.verify import verify
    from cohort.simulator.simulate import simulate
    from cohort.stats.prediction.classifier import apply_classifier
    from cohort.viewer.handle import Viewer

__all__ = [
    "Beat",
    "CohortError",
    "Comparison",
    "DamagedLakeError",
    "JobError",
    "Lake",
    "LakeError",
    "MeasuredRecording",
    "OwnIndices",
    "Viewer",
    "__version__",
    "analyze",
    "apply_classifier",
    "erase",
    "gc",
    "ingest",
    "open",
    "run",
    "score_episodes",
    "simulate",
    "verify",
]

#: Each is imported on first use, so that `cohort --help` loads no numerical package.
_HOMES = {
    "Beat": "analyses.own.views",
    "Comparison": "api.compare",
    "Lake": "api.lake",
    "MeasuredRecording": "analyses.own.views",
    "OwnIndices": "api.own_indices",
    "Viewer": "viewer.handle",
    "analyze": "api.analyze",
    "apply_classifier": "stats.prediction.classifier",
    "erase": "engine.erase",
    "gc": "lake.gc",
    "ingest": "api.run",
    "open": "api.lake",
    "run": "api.run",
    "score_episodes": "api.score",
    "simulate": "simulator.simulate",
    "verify": "lake.verify",
}


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("cohort.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'cohort' has no attribute {name!r}")
    return getattr(import_module(f"cohort.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "plot"]
