"""Which cells each action of a corrections file needs, and which it may have."""

from cohort.study import Correction
from cohort.tables.beats import LABELS
from cohort.tables.st_episodes import ISCHEMIC, RATE_RELATED

EPISODE_KINDS = (ISCHEMIC, RATE_RELATED)
#: The cells that each action may fill, besides its patient, recording and reason.
CELLS = {
    "exclude": ("lead", "start_s", "end_s"),
    "relabel": ("start_s", "end_s", "label", "scope"),
    "add": ("start_s", "label"),
    "delete": ("start_s", "end_s", "scope"),
    "move": ("lead", "start_s", "mark", "to_s", "by_ms", "scope"),
    "swap": ("lead", "with_lead"),
    "accept": ("lead", "start_s", "label"),
    "reject": ("lead", "start_s"),
    "reviewed": (),
}
_ALL_CELLS = tuple(dict.fromkeys(name for names in CELLS.values() for name in names))


def check_form(c: Correction) -> None:
    """Raise ValueError for a cell that is missing, or that the action would ignore."""
    if not c.reason and c.action != "reviewed":
        raise ValueError("reason is empty. Say why, for the report.")
    if not (c.patient or c.recording):
        raise ValueError("it names no patient and no recording. Give one of them.")
    if c.action == "relabel" and c.lead:
        raise ValueError("relabel changes one beat in all leads. Leave lead empty.")
    for name in _ALL_CELLS:
        if getattr(c, name) is not None and name not in CELLS[c.action]:
            what = "time" if name == "start_s" else name
            raise ValueError(f"{c.action} takes no {what}. Leave it empty.")
    if needed := _missing(c):
        raise ValueError(f"{c.action} needs {needed}.")
    if c.end_s is not None and c.end_s <= (c.start_s or 0):
        raise ValueError("end_s must be later than start_s.")
    if c.end_s is not None and c.scope:
        raise ValueError("scope takes the time_s of one beat of that shape, and no span.")
    labels = EPISODE_KINDS if c.action == "accept" else LABELS
    if c.label and c.label not in labels:
        raise ValueError(f"label is {c.label!r}, but {c.action} takes {', '.join(labels)}.")


def _missing(c: Correction) -> str | None:
    if c.action == "swap":
        return None if c.lead and c.with_lead else "lead and with_lead"
    if c.action in ("exclude", "reviewed"):
        return None
    if c.start_s is None:
        if c.action in ("accept", "reject"):
            return "a time_s inside the ST episode, such as its peak_s"
        return "the beat's time_s" + ", or start_s and end_s" * ("end_s" in CELLS[c.action])
    if c.action == "relabel" and not c.label:
        return "the new label"
    if c.action == "move" and not c.mark:
        return "a mark, such as t_end"
    if c.action == "move" and (c.to_s is None) == (c.by_ms is None):
        return "either to_s, the mark's new time, or by_ms"
    return None
