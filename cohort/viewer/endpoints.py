"""What the page may ask of a session. Each function is one route, and runs in a thread."""

import json
import math
import struct
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

from cohort.errors import JobError
from cohort.study import Correction
from cohort.viewer.beat_tables import Json
from cohort.viewer.edits import Change, as_saved
from cohort.viewer.queue import queue_page
from cohort.viewer.recording import OpenRecording
from cohort.viewer.session import Session

MAX_BINS = 20_000
#: Far beyond any recording, and small enough for every integer that is made from it.
MAX_NUMBER = 1e9


class Request:
    def __init__(self, session: Session, query: Mapping[str, list[str]], body: bytes = b"") -> None:
        self.session, self.version = session, session.version
        self._query, self.body = query, body

    @property
    def recording(self) -> OpenRecording:
        return self.version.recording(self.text("recording"))

    @property
    def corrections(self) -> tuple[Correction, ...]:
        return self.version.file.read().corrections

    @property
    def leads(self) -> list[str]:
        return list(dict.fromkeys(self._query.get("lead", ())))

    @property
    def span_s(self) -> tuple[float, float]:
        if (start_s := self.number("start_s")) >= (end_s := self.number("end_s")):
            raise JobError("end_s must be later than start_s.")
        return start_s, end_s

    def text(self, name: str) -> str:
        return self._query.get(name, [""])[0]

    def number(self, name: str) -> float:
        try:
            value = float(self.text(name) or 0)
        except ValueError:
            value = math.nan
        if not abs(value) <= MAX_NUMBER:
            raise JobError(f"{name} must be a number, not {self.text(name)!r}.")
        return value


def _queue(asked: Request) -> Json:
    return queue_page(
        asked.version.ranked,
        asked.version.file.read().reviewed,
        search=asked.text("search"),
        show=asked.text("show"),
        offset=max(int(asked.number("offset")), 0),
    )


def _signal(asked: Request) -> bytes:
    """Return three float64, as ``Trace`` orders them, and then its float32 extremes."""
    n_bins = min(max(int(asked.number("n_bins")), 1), MAX_BINS)
    envelopes = asked.recording.envelopes(asked.corrections, asked.leads)
    trace = envelopes.trace(asked.leads, *asked.span_s, n_bins)
    head = struct.pack("<3d", trace.start_s, trace.step_s, trace.read_share)
    return head + trace.extremes_uv.astype("<f4", copy=False).tobytes()


def _beside(asked: Request) -> Json:
    later, odd = asked.number("step") > 0, asked.text("only") == "odd"
    return asked.recording.beside(asked.corrections, asked.number("time_s"), later=later, odd=odd)


def _edits(asked: Request) -> Json:
    return {"edits": asked.recording.edits(asked.version.file.read())}


def _change(asked: Request) -> Json:
    try:
        changes = [_parsed_change(**each) for each in json.loads(asked.body)]
    except JobError:
        raise
    except (ValueError, TypeError, AttributeError, OverflowError):
        raise JobError("The request is not a list of changes.") from None
    return {"undo": list(map(asdict, asked.version.file.change(changes)))}


def _parsed_change(old: Any = None, new: Any = None, at: Any = None) -> Change:
    old, new = (None if row is None else as_saved(row) for row in (old, new))
    return Change(old, new, None if at is None else int(at))


def _restore(asked: Request) -> Json:
    return {"undo": list(map(asdict, asked.version.file.restore_applied()))}


def _apply(asked: Request) -> Json:
    asked.session.start_applying()
    return asked.session.state()


Endpoint = Callable[[Request], Json | bytes]

READING: dict[str, Endpoint] = {
    "state": lambda asked: asked.session.state(),
    "newest": lambda asked: asked.session.newest(),
    "queue": _queue,
    "recording": lambda asked: asked.recording.about(asked.corrections),
    "signal": _signal,
    "marks": lambda asked: asked.recording.window(asked.corrections, asked.leads, *asked.span_s),
    "beat": lambda asked: asked.recording.beat(
        asked.corrections, asked.text("lead"), asked.number("time_s")
    ),
    "beside": _beside,
    "trend": lambda asked: asked.recording.trend(
        asked.corrections, asked.text("lead"), asked.text("index")
    ),
    "episodes": lambda asked: {"episodes": asked.recording.episodes(asked.corrections)},
    "shapes": lambda asked: asked.recording.shapes(asked.corrections, asked.text("lead")),
    "effect": lambda asked: asked.recording.effect(
        asked.corrections, asked.text("lead"), asked.number("around_s")
    ),
    "edits": _edits,
}
WRITING: dict[str, Endpoint] = {"edits": _change, "restore": _restore, "apply": _apply}
