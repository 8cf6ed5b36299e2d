"""A review of one lake: its version, its corrections file, and the applying of that file."""

import logging
import threading
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from cohort.engine.cluster import Cluster
from cohort.engine.review.apply import apply_corrections
from cohort.errors import CohortError, JobError, LakeError
from cohort.lake.catalogue import Catalogue
from cohort.lake.files import LakeFiles
from cohort.lake.narrowing import Narrowing
from cohort.lake.snapshot import Snapshot
from cohort.report.attention import ranked_recordings
from cohort.study import Correction
from cohort.viewer.beat_tables import Json
from cohort.viewer.edits import CorrectionsFile
from cohort.viewer.recording import OpenRecording

if TYPE_CHECKING:
    from distributed import Client

#: An open recording of a day may hold 200 MB.
KEPT_RECORDINGS = 3

log = logging.getLogger(__name__)


class OpenVersion:
    """All that is read from one version. Applying replaces it whole."""

    def __init__(self, lake: Snapshot, path: Path) -> None:
        self.lake = lake
        self._narrowing = Narrowing(lake)
        self.file = CorrectionsFile(path, self._narrowing)
        self.ranked = ranked_recordings(lake)
        self._recording = lru_cache(KEPT_RECORDINGS)(self._open)
        self._opening = threading.Lock()

    def recording(self, name: str) -> OpenRecording:
        with self._opening:  # requests that come together must share one preview
            return self._recording(name)

    def _open(self, name: str) -> OpenRecording:
        return OpenRecording(self._narrowing.to([name]), name, self.file.applied)


class Session:
    def __init__(self, lake: Snapshot, path: Path, client: "Client | None" = None) -> None:
        self.version = OpenVersion(lake, path)
        self._client = client
        self._applying: Json | None = None
        self._starting, self._watching = threading.Lock(), threading.Lock()
        self._catalogue = Catalogue(LakeFiles(lake.url))
        self._erased_keys = self._catalogue.erased_keys()
        self._is_outdated = False

    def refuse_outdated(self) -> None:
        """What is held in memory may be an erased patient's, so none of it is served any more."""
        if self._is_outdated:
            raise LakeError(
                "A patient has been erased from this lake. Stop this viewer, and start it again."
            )

    def state(self) -> Json:
        """Return what every tab polls for."""
        with self._watching:
            self._catalogue.log.refresh()
            self._is_outdated = self._catalogue.erased_keys() != self._erased_keys
        self.refuse_outdated()
        applying, version = self._applying, self.version  # in this order, `done` names this version
        edits, lake = version.file.read(), version.lake
        return {
            "title": lake.provenance["title"],
            "is_simulated": bool(lake.provenance["simulated"]),
            "version": lake.version,
            "file": str(version.file.path),
            "revision": edits.revision,
            "problem": edits.problem,
            "n_new": len(edits.pending),
            "n_withdrawn": len(edits.withdrawn),
            "applying": applying,
        }

    def newest(self) -> Json:
        """Return the lake's newest version, which another run may have made since."""
        return {"version": max(Catalogue(LakeFiles(self.version.lake.url)).runs())}

    def start_applying(self) -> None:
        with self._starting:
            if self._applying and self._applying["status"] == "running":
                raise JobError("The edits are being applied already.")
            edits = self.version.file.read()
            if edits.problem:
                raise JobError(edits.problem)
            self._progress("Starting", 0, 0)
        threading.Thread(target=self._apply, args=(edits.corrections,), daemon=True).start()

    def _progress(self, what: str, done: int, total: int) -> None:
        self._applying = {"status": "running", "what": what, "done": done, "total": total}

    def _apply(self, corrections: tuple[Correction, ...]) -> None:
        old = self.version
        try:
            with Cluster(self._client) as cluster:
                summary, lake = apply_corrections(
                    old.lake,
                    corrections,
                    keep_earlier=False,
                    progress=self._progress,
                    cluster=cluster,
                )
            self.version = OpenVersion(lake, old.file.path)
            missed = lake.table("correction_outcomes").drop_nulls("detail")
            notes = [
                f"{name}: {why}" for name, why in missed.collect()["recording", "detail"].rows()
            ]
            notes += [f"{name} failed: {why}" for name, why in summary.errors.items()]
            self._applying = {"status": "done", "notes": [*notes, *summary.notices]}
        except Exception as error:  # the page must hear of it, or it would wait for ever
            self._applying = {"status": "failed", "notes": [explained(error)]}


def explained(error: BaseException) -> str:
    """Return an error in words for the page. An unexpected one is logged with its trace."""
    if isinstance(error, CohortError | OSError):
        return str(error)
    log.error("Unexpected error in the viewer", exc_info=error)
    return f"Unexpected {type(error).__name__}: {error}"
