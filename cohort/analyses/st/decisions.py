"""The ST episodes that a reviewer accepted or rejected."""

from collections.abc import Sequence

from cohort.analyses.declare import Inputs, Row
from cohort.analyses.ledger import Ledger
from cohort.tables.st_episodes import REJECTED


def decide(inputs: Inputs, episodes: Sequence[Row], ledger: Ledger) -> None:
    """Give the stretch's rows of ``st_episodes`` the kind that the last decision on each says."""
    span, automatic = inputs.span, [row["kind"] for row in episodes]
    deciders: dict[int, int] = {}
    for number, correction in ledger.of("accept", "reject"):
        at_s, lead = correction.start_s or 0.0, (correction.lead or "").casefold()
        is_past_the_end = at_s >= span.end_s >= inputs.ecg.duration_s
        if not (span.start_s <= at_s < span.end_s or is_past_the_end):
            continue
        named = [
            place
            for place, row in enumerate(episodes)
            if row["start_s"] <= at_s <= row["end_s"] and lead in ("", row["lead"].casefold())
        ]
        if not named:
            where = f"lead {correction.lead}" if lead else "any lead"
            ledger.unmatched(number, f"no ST episode in {where} covers {at_s:.10g} s.")
            continue
        n_changed = 0
        for place in named:
            is_rejected = correction.action == "reject"
            kind = REJECTED if is_rejected else correction.label or automatic[place]
            n_changed += kind != episodes[place]["kind"]
            episodes[place]["kind"], deciders[place] = kind, number
        ledger.applied(number, n_changed)
    for place, number in deciders.items():
        if (row := episodes[place])["kind"] != automatic[place]:
            kinds = {"automatic_label": automatic[place], "corrected_label": row["kind"]}
            ledger.changed(number, row["peak_s"], "st_episode", lead=row["lead"], **kinds)


def as_shift(episode: Row) -> Row:
    """Return a rejected episode's row of ``st_shifts``."""
    same = {name: episode[name] for name in ("lead", "kind", "start_s", "end_s")}
    return same | {"change_uv": episode["peak_uv"]}
