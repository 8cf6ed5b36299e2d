"""The patients behind an effect: their levels by group, and from phase to phase."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from numpy.typing import NDArray

from cohort.report import questions
from cohort.report.figures import canvas, points
from cohort.report.figures.canvas import Plate, figure
from cohort.report.indices import papers_indices
from cohort.report.questions import Question
from cohort.report.reader import Group, Reader, chosen, collect, need_rows, of_group
from cohort.report.wording import index_name, index_unit, lead_name, shortened
from cohort.stats.designs.families import spooled
from cohort.stats.designs.manifest import STRETCH_KEYS
from cohort.stats.indices import in_index_order
from cohort.stats.inference import spread
from cohort.stats.inference.intervals import nan_mean
from cohort.tables.designs import DIFFERENCE, LEVEL

#: A panel draws this many of a group's patients, evenly spaced in the rank of their change.
MAX_PATIENT_LINES = 100
PICKED = "Each index is shown in the lead where its effect has the smallest p, which flatters it. "


@figure
def paired(
    lake: Reader,
    lead: str | None = None,
    *,
    indices: Sequence[str] | None = None,
    groups: Sequence[Group] | None = None,
) -> Plate:
    """Draw each patient's level from phase to phase as a line, with each group's mean.

    Parameters
    ----------
    lake
        A version of a lake, from ``cohort.open`` or ``cohort.run``.
    lead
        The lead. By default each index gets the one in which its effect has the smallest p.
    indices
        The indices to draw. The default is the papers' eight.
    groups
        The groups to draw. The default is the largest ones.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, with its text in ``caption``.

    Examples
    --------
    >>> lake = cohort.open("paired/lake")
    >>> figure = cohort.plot.paired(lake, "V2", indices=["st_j60_uv"])
    """
    lake.need("differences", "patients with two of the phases in design.phases")
    groups, note = lake.groups_in("differences", len(canvas.COLOURS), groups)
    rows = lake.of_groups("differences", groups).drop_nulls("difference")
    asked = [question for question in questions.questions(lake) if question.outcome == DIFFERENCE]
    cells = collect(rows.select("index", "lead").unique())
    shown = {}
    for title, (index, its_lead) in _in_one_lead(lake, cells, asked, lead, indices).items():
        found = collect(
            rows.filter(pl.col("lead").eq_missing(its_lead), index=index).select(
                "patient",
                pl.col("group", "index", "phase").cast(pl.Categorical),
                "level",
                "reference_level",
            )
        )
        shown[title] = found.with_columns(pl.col("patient").rank("dense"))
    present = {phase for own in shown.values() for phase in own["phase"].unique()}
    reference, *later = lake.settings.design.phases
    phases = [reference, *(phase for phase in later if phase in present)]
    keys, largest = _keys(lake, groups, shown)
    keys.append(canvas.key("Patient", color=canvas.GREY, linewidth=0.5))
    sampled = f"Lines: {MAX_PATIENT_LINES} a group, evenly spaced in the rank of their change. "
    note = (
        f"Thick lines: the mean level in the first phase, plus the mean change from it. "
        f"{PICKED * (lead is None and bool(asked))}{sampled * (largest > MAX_PATIENT_LINES)}{note}"
    )
    made, all_axes = _panels(lake, shown, phases, keys, note)
    for axes, own in zip(all_axes, shown.values(), strict=True):
        for group in (group for group in groups if of_group(own, group).height):
            _draw_pairs(lake, axes, of_group(own, group), phases, largest)
        axes.autoscale_view(scalex=False)
    made.caption = "Each patient's level in each phase, for those who have the first and another."
    return made


def _draw_pairs(lake: Reader, axes: Axes, rows: pl.DataFrame, phases: list[str], n: int) -> None:
    style = canvas.group_style(lake, rows["group"][0])
    patient = rows["patient"].rank("dense").to_numpy() - 1
    values = np.full((patient.max() + 1, len(phases)), np.nan)
    values[patient, 0] = rows["reference_level"]
    values[patient, rows["phase"].cast(pl.Enum(phases)).to_physical().to_numpy()] = rows["level"]
    changes = values - values[:, :1]
    order = np.argsort(nan_mean(changes, axis=1), kind="stable")
    ranks = points.by_rank(np.arange(len(order), dtype=float), MAX_PATIENT_LINES).astype(int)
    x = np.arange(len(phases))
    lines = [np.column_stack([x, own])[~np.isnan(own)] for own in values[order[ranks]]]
    faint = {"linewidth": 0.5, "alpha": float(np.clip(8 / n, 0.2, 0.6))}
    axes.add_collection(LineCollection(lines, color=style["color"], label="patients", **faint))
    mean = values[:, 0].mean() + nan_mean(changes, axis=0)
    axes.plot(x, mean, linewidth=1.8, markersize=4.5, markeredgecolor="white", zorder=3, **style)


@figure
def levels(
    lake: Reader,
    phase: str | None = None,
    lead: str | None = None,
    *,
    indices: Sequence[str] | None = None,
    groups: Sequence[Group] | None = None,
) -> Plate:
    """Draw each patient's level by group, with the median and quartiles.

    Parameters
    ----------
    lake
        A version of a lake, from ``cohort.open`` or ``cohort.run``.
    phase
        The phase. The default is the first in the manifest.
    lead
        The lead. By default each index gets the one in which its effect has the smallest p.
    indices
        The indices to draw. The default is the papers' eight.
    groups
        The groups to draw. The default is the largest ones.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, with its text in ``caption``.

    Examples
    --------
    >>> lake = cohort.open("out/lake")
    >>> figure = cohort.plot.levels(lake, "control", "V2")
    """
    lake.need("levels", "stretches with usable beats")
    stretches = lake.table("stretches")
    phases = collect(stretches.select("phase").unique(maintain_order=True))["phase"].to_list()
    phase = chosen([phase or phases[0]], phases, "phase")[0]
    groups, note = lake.groups_in("levels", len(canvas.COLOURS), groups)
    pieces = lake.lake._pieces(
        "levels", [*STRETCH_KEYS, "group", "phase", "index", "lead", "level"]
    )
    wanted = (piece.among("phase", [phase]).among("group", groups) for piece in pieces)
    spool = spooled(wanted, STRETCH_KEYS, ["level"])
    in_phase = stretches.filter(phase=phase)
    spool.number(collect(in_phase.select(STRETCH_KEYS)))
    units = collect(in_phase.select("patient", pl.col("group").cast(pl.Categorical)))
    units = units.with_columns(pl.col("patient").rank("dense"))
    cells = pl.DataFrame(spool.pairs(), {"index": pl.String, "lead": pl.String}, orient="row")
    asked = [each for each in questions.questions(lake) if each == Question(LEVEL, "group", phase)]
    shown = {
        title: _by_patient(units, index, spool.read(index, [its_lead]).ravel())
        for title, (index, its_lead) in _in_one_lead(lake, cells, asked, lead, indices).items()
    }
    groups = [g for g in groups if any(of_group(own, g).height for own in shown.values())]
    keys, largest = _keys(lake, groups, shown)
    note = (
        PICKED * (lead is None and bool(asked)) + points.sampling_note(largest, len(groups)) + note
    )
    made, all_axes = _panels(lake, shown, [""] * len(groups), [*keys, *points.keys()], note)
    for axes, own in zip(all_axes, shown.values(), strict=True):
        clouds = []
        for x, group in enumerate(groups):
            values = of_group(own, group)["level"].to_numpy().astype(float)
            quartiles = np.array([*spread.quartiles(values, "level").values()])
            colour = canvas.group_style(lake, group)["color"]
            clouds.append(points.Cloud(x, colour, values, quartiles))
        points.draw_points(axes, clouds, 0.45, 9 if largest < 50 else 3)
        points.draw_boxes(axes, clouds, 0.6)
        axes.set(xticks=[], xlim=(-0.6, len(groups) - 0.4))
    made.caption = (
        f"Each patient's level in phase “{shortened(phase, 40)}”, as the mean of their stretches, "
        "without any adjustment."
    )
    return made


def _by_patient(stretches: pl.DataFrame, index: str, levels: NDArray[np.floating]) -> pl.DataFrame:
    rows = stretches.with_columns(level=pl.Series(levels, nan_to_null=True)).drop_nulls("level")
    if stretches["patient"].max() != stretches.height:
        rows = rows.group_by("patient", "group").agg(pl.col("level").mean())
    return rows.with_columns(index=pl.lit(index, pl.Categorical))


def _in_one_lead(
    lake: Reader,
    cells: pl.DataFrame,
    asked: list[Question],
    lead: str | None,
    indices: Sequence[str] | None,
) -> dict[str, tuple[str, str | None]]:
    """Return each panel's index and lead by its title, given the ``cells`` that have values."""
    need_rows(cells, "No patient has a level there. The table 'exclusions' says why.")
    known = cells["lead"].drop_nulls().unique().to_list()
    leads = canvas.some_leads(known, None if lead is None else [lead], most=1024)
    cells = cells.filter(pl.col("lead").is_in(leads).fill_null(True))
    usual = papers_indices(cells.drop_nulls("lead")["index"].to_list() or cells["index"])
    indices = chosen(usual if indices is None else indices, in_index_order(cells["index"]), "index")
    order = pl.col("lead").cast(pl.Enum(leads))
    picked = dict(cells.sort(order, nulls_last=True).unique("index", keep="first").iter_rows())
    for question in asked[:1]:
        effects = question.rows(lake).join(cells, ["index", "lead"], "semi", maintain_order="left")
        picked |= dict(questions.strongest_leads(effects)["index", "lead"].iter_rows())
    return {
        shortened(index_name(index), 16)
        + (f", {lead_name(picked[index])}" if picked[index] else ""): (index, picked[index])
        for index in indices
    }


def _keys(
    lake: Reader, groups: list[Group], shown: dict[str, pl.DataFrame]
) -> tuple[list[Artist], int]:
    """Return the groups' legend, and the most patients that one has in a panel."""
    counts = {g: [of_group(own, g)["patient"].n_unique() for own in shown.values()] for g in groups}
    keys: list[Artist] = [canvas.group_key(lake, g, n) for g, n in counts.items() if any(n)]
    return keys, max(map(max, counts.values()))


def _panels(
    lake: Reader, shown: dict[str, pl.DataFrame], names: list[str], keys: list[Artist], note: str
) -> tuple[Plate, list[Axes]]:
    """Return a titled panel for each index, with the names along x."""
    names = [shortened(name, 14) for name in names]
    widest_in = max(map(canvas.text_width_in, names))
    is_upright = (widest_in + 0.04) * len(names) > 1.1
    below_in = 0.2 + widest_in * is_upright
    made, all_axes = canvas.panels(
        lake, len(shown), 4, 1.45, keys, note, below_in=below_in, gaps_in=(0.58, below_in + 0.22)
    )
    for axes, (title, own) in zip(all_axes, shown.items(), strict=True):
        axes.set_title(title, size=7.5)
        axes.set_xticks(range(len(names)), names, rotation=90 * is_upright)
        axes.set(ylabel=index_unit(own["index"][0]), xlim=(-0.4, len(names) - 0.6))
    return made, all_axes
