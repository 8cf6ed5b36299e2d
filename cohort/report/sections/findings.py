"""The report's opening: who was studied, and each analysis's result in a sentence."""

from collections.abc import Iterator
from itertools import accumulate

from cohort.report.blocks import Block, Items, Link, Text
from cohort.report.declare import Section, all_sections
from cohort.report.reader import MAX_NAMED_GROUPS, Reader
from cohort.report.sections import design, left_out
from cohort.report.wording import counted, duration, listed
from cohort.stats.occlusion.selection import counted as counted_episodes

#: Findings beyond about this many lines are folded, so that the summary fits one screen.
MAX_SUMMARY_LINES, LINE_CHARACTERS = 14, 105


def study(lake: Reader) -> Iterator[Block]:
    recordings, patients = lake.recordings, counted(lake.n_patients, "patient")
    kinds = " of imported per-beat series" if set(recordings["kind"].unique()) == {"series"} else ""
    total_s = float(recordings["duration_s"].sum())
    length = f", {duration(total_s)} in all" if total_s else ""
    text = (
        f"The {'simulated ' * lake.simulated}cohort has {patients} with "
        f"{counted(recordings.height, 'recording')}{kinds}{length}."
    )
    if named := [group for group in lake.groups if group is not None]:
        sizes = lake.group_sizes
        names = [f"{lake.group_name(g)} ({sizes[g]:,})" for g in sorted(named[:MAX_NAMED_GROUPS])]
        names += [f"{len(named) - len(names):,} more"] * (len(named) > len(names))
        text += f" Its {'groups are' if len(named) > 1 else 'one group is'} {listed(names)}."
    if n_episodes := lake.episodes.height:
        text += f" It holds {counted(n_episodes, 'occlusion')}"
        n_counted = counted_episodes(lake.episodes.lazy(), lake.settings.groups).collect().height
        text += f"; the {n_counted:,} that were a patient's first count." * (n_counted < n_episodes)
        text = text.removesuffix(".") + "."
    yield Text(text)


def results(lake: Reader) -> Iterator[Block]:
    found = [(text, Link(s.title, s.name)) for s in all_sections() for text in s.findings(lake)]
    if not found:
        measured = "No cohort result could be computed. The sections below say what was left out."
        yield Text(
            measured
            if lake.has("beats")
            else "Nothing was measured, because no recording gave a beat."
        )
    lengths = accumulate(len(text) + LINE_CHARACTERS // 2 for text, _ in found)
    n_shown = max(sum(length <= MAX_SUMMARY_LINES * LINE_CHARACTERS for length in lengths), 1)
    more = counted(len(found) - n_shown, "more finding")
    for part, label in ((found[:n_shown], ""), (found[n_shown:], more)):
        if part:
            texts, links = zip(*part, strict=True)
            yield Items(texts, links=links, folded_under=label)


def doubts(lake: Reader) -> Iterator[Block]:
    lines = {
        "Left out: " + left_out.in_short(lake): Link(
            left_out.LEFT_OUT.title, left_out.LEFT_OUT.name
        )
    }
    if obstacles := design.obstacles(lake):
        more = f" The design has {counted(len(obstacles) - 1, 'more notice')}."
        lines[obstacles[0] + more * (len(obstacles) > 1)] = Link(
            design.DESIGN.title, design.DESIGN.name
        )
    yield Items(list(lines), links=list(lines.values()))


FINDINGS = Section("findings", "Summary", (study, results, doubts), 0, is_open=True)
