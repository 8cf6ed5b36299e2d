"""Lead profiles: a group's patients, median and mean in each lead."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from cohort.kernels.arrays import Doubles
from cohort.report.figures import canvas, points
from cohort.report.figures.canvas import Plate, figure
from cohort.report.indices import papers_indices
from cohort.report.reader import Group, Reader, chosen, collect, need_rows, of_group
from cohort.report.wording import index_name, with_unit
from cohort.stats.hfqrs.rest_values import RestValues
from cohort.stats.indices import in_index_order
from cohort.stats.occlusion.selection import EndValues

#: More leads than this are drawn as a line in a band, without markers.
MAX_MARKED_LEADS = 24
#: A heat map marks medians in up to this many cells.
MAX_MEDIAN_DOTS = 1000


@dataclass(frozen=True)
class Panel:
    title: str
    label: str
    estimates: Doubles
    """By group and lead: the mean, its lower and upper limit, the median and both quartiles."""
    patients: dict[tuple[Group, str], Doubles]
    """Every patient's value, by group and lead."""


@figure
def profiles(
    lake: Reader,
    quantity: Literal["delta", "ratio"] = "delta",
    *,
    indices: Sequence[str] | None = None,
    leads: Sequence[str] | None = None,
    groups: Sequence[Group] | None = None,
) -> Plate:
    """Draw each group's Δ, or |R|, in every lead at the end of the occlusion.

    This is Romero's Figure 3, with confidence intervals, medians and each patient as a point.
    More than seven groups become a heat map.

    Parameters
    ----------
    lake
        A version of a lake, or a user's own indices.
    quantity
        ``delta`` for Δ, or ``ratio`` for |R|.
    indices
        Names of indices, such as ``st_j60_uv``. The default is the paper's.
    leads
        The leads to draw.
    groups
        The groups to draw. The default is the largest ones.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, with its text in ``caption``.

    Examples
    --------
    >>> lake = cohort.open("out/lake")
    >>> figure = cohort.plot.profiles(lake, "ratio", indices=["st_j60_uv"])
    """
    lake.need("profiles", "occlusions")
    stem, count = {"delta": ("delta", "n"), "ratio": ("ratio_abs", "n_ratio")}[
        chosen([quantity], ["delta", "ratio"], "quantity")[0]
    ]
    groups, note = lake.groups_in("profiles", wanted=groups)
    rows = collect(lake.of_groups("profiles", groups)).drop_nulls(f"{stem}_mean")
    need_rows(rows, "No occlusion has this quantity. R needs a control with usable beats.")
    known = in_index_order(rows["index"])
    indices = papers_indices(known) if indices is None else chosen(indices, known, "index")
    leads = canvas.some_leads(rows["lead"].unique().to_list(), leads, most=1024)
    rows = rows.filter(pl.col("index").is_in(indices), pl.col("lead").is_in(leads))
    counts = {group: of_group(rows, group)[count].to_list() for group in groups}
    columns = [f"{stem}_{part}" for part in ("mean", "low", "high", "median", "q1", "q3")]
    shown = [
        Panel(
            index_name(index),
            with_unit("Δ", index) if quantity == "delta" else "|R|",
            _estimates(rows.filter(pl.col("index") == index), groups, leads, columns),
            _episodes(values, quantity, groups),
        )
        for index, values in lake.end_values(indices).items()
    ]
    note = points.dominance_note(rows, f"{stem}_dominant") + note
    made, spread = _draw(lake, shown, counts, leads, f"{lake.confidence} confidence interval", note)
    what = "change Δ" if quantity == "delta" else "relative change |R|, in SDs of the control,"
    made.caption = f"Lead profiles: the mean {what} at the end of the occlusion{spread}."
    return made


def _episodes(
    values: EndValues, quantity: str, groups: list[Group]
) -> dict[tuple[Group, str], Doubles]:
    by_lead = values.delta.T if quantity == "delta" else np.abs(values.ratio.T)
    return {
        (group, lead): own[rows]
        for group, rows in values.groups().items()
        if group in groups
        for lead, own in zip(values.leads, by_lead, strict=True)
    }


@figure
def rest_profiles(
    lake: Reader, *, leads: Sequence[str] | None = None, groups: Sequence[Group] | None = None
) -> Plate:
    """Draw each group's HF-QRS at rest in every lead: Guillem's Table 1.

    Parameters
    ----------
    lake
        A version of a lake, from ``cohort.open`` or ``cohort.run``.
    leads
        The leads to draw.
    groups
        The groups to draw. The default is the largest ones.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, with its text in ``caption``.

    Examples
    --------
    >>> lake = cohort.open("surface/lake")
    >>> figure = cohort.plot.rest_profiles(lake)
    """
    lake.need("raz_amplitudes", "rest recordings at 500 Hz or more")
    groups, note = lake.groups_in("raz_amplitudes", wanted=groups)
    mean, sd = pl.col("hfqrs_mean_uv"), pl.col("hfqrs_sd_uv")
    rows = lake.of_groups("raz_amplitudes", groups).drop_nulls("hfqrs_mean_uv")
    found = collect(rows.with_columns(low=mean - sd, high=mean + sd))
    need_rows(found, "No lead has an HF-QRS at rest.")
    leads = canvas.some_leads(found["lead"].unique().to_list(), leads, most=1024)
    found = found.filter(pl.col("lead").is_in(leads))
    counts = {group: of_group(found, group)["n_patients"].to_list() for group in groups}
    quartiles = [f"hfqrs_{part}_uv" for part in ("median", "q1", "q3")]
    estimates = _estimates(found, groups, leads, ["hfqrs_mean_uv", "low", "high", *quartiles])
    values = RestValues(lake.lake._pieces)
    patients = {
        (group, lead): own["hfqrs_uv"].to_numpy()
        for lead in leads
        for (group,), own in values.amplitudes(lead).group_by("group")
        if group in groups
    }
    note = points.dominance_note(found, "hfqrs_dominant") + note
    panel = Panel("HF-QRS", "RMS (µV)", estimates, patients)
    made, spread = _draw(lake, [panel], counts, leads, "SD", note)
    made.caption = f"The mean HF-QRS at rest in each lead{spread}."
    return made


def _estimates(
    rows: pl.DataFrame, groups: list[Group], leads: list[str], columns: list[str]
) -> Doubles:
    estimates = np.full((len(columns), len(groups), len(leads)), np.nan)
    for group, lead, *values in rows.select("group", "lead", *columns).iter_rows():
        estimates[:, groups.index(group), leads.index(lead)] = np.array(values, float)
    return estimates


def _draw(
    lake: Reader,
    shown: list[Panel],
    counts: dict[Group, list[int]],
    leads: list[str],
    spread: str,
    note: str,
) -> tuple[Plate, str]:
    """Draw the panels, and return the words for what stands around the means."""
    if len(counts) > len(canvas.COLOURS):
        return _heat_maps(lake, shown, counts, leads, note), ", for each group"
    is_marked = len(leads) <= MAX_MARKED_LEADS
    keys = [canvas.group_key(lake, group, n) for group, n in counts.items()]
    medians = [] if is_marked else [canvas.key("Median", color=canvas.INK, linestyle=":")]
    largest = max((n for own in counts.values() for n in own), default=0)
    sampled = points.sampling_note(largest, len(counts) * len(leads))
    below_in = canvas.room_for_leads_in(leads)
    columns = 2 if is_marked and len(shown) > 3 else 1
    made, all_axes = canvas.panels(
        lake,
        len(shown),
        columns,
        2.4 if len(shown) == 1 else 1.65 if is_marked else 0.8,
        [*keys, *points.keys(boxes=is_marked), *medians],
        f"Joined markers: mean and {spread}. Arrowheads: patients beyond the axis. {sampled}{note}",
        below_in=below_in,
        gaps_in=(0.62, below_in + 0.16),
    )
    for axes, panel in zip(all_axes, shown, strict=True):
        _draw_panel(lake, axes, panel, list(counts), leads)
        canvas.zero_line(axes)
        canvas.label_leads(axes, leads)
        axes.set(title=panel.title, ylabel=panel.label)
    return made, f", with its {spread} over patients, beside the patients and their median"


def _draw_panel(
    lake: Reader, axes: Axes, panel: Panel, groups: list[Group], leads: list[str]
) -> None:
    is_marked, clouds = len(leads) <= MAX_MARKED_LEADS, []
    # Side by side, so that one group does not hide another.
    step = min(0.3, 0.84 / len(groups))
    for row, group in enumerate(groups):
        style, estimates = canvas.group_style(lake, group), panel.estimates[:, row]
        colour, (mean, low, high, median, *_) = style["color"], estimates
        at = np.arange(len(leads)) + (row - (len(groups) - 1) / 2) * step
        clouds += [
            points.Cloud(x, colour, panel.patients.get((group, lead), np.array([])), quartiles)
            for x, lead, quartiles in zip(at, leads, estimates[3:].T, strict=True)
        ]
        if is_marked:
            bars = np.column_stack([low, high, np.full(at.size, np.nan)]).ravel()
            axes.plot(np.repeat(at, 3), bars, color=colour, linewidth=0.7)
            axes.plot(at, mean, linewidth=0.8, markersize=2.6, **style)
        else:
            axes.fill_between(at, low, high, color=colour, alpha=0.15, linewidth=0)
            axes.plot(at, mean, color=colour, linewidth=0.8, marker=".", markersize=1.5)
            axes.plot(at, median, color=colour, linewidth=0.8, linestyle=":")
    bottom, top = points.usual_range(clouds, panel.estimates)
    axes.set_ylim(0 if panel.label == "|R|" else bottom, top)
    largest = max(cloud.values.size for cloud in clouds)
    points.draw_points(axes, clouds, 0.7 * step, 2.0 if largest > 10 or not is_marked else 5.0)
    if is_marked:
        points.draw_boxes(axes, clouds, 0.86 * step)


def _heat_maps(
    lake: Reader,
    shown: list[Panel],
    counts: dict[Group, list[int]],
    leads: list[str],
    note: str,
) -> Plate:
    has_dots = len(counts) * len(leads) <= MAX_MEDIAN_DOTS
    names = [f"{lake.group_name(group, 16)} ({canvas.n_label(n)})" for group, n in counts.items()]
    below_in = canvas.room_for_leads_in(leads)
    made, all_axes = canvas.panels(
        lake,
        len(shown),
        2,
        0.125 * len(names),
        note=f"Cells: means. {'Dots: medians. ' * has_dots}Grey: not measured. {note}",
        left_in=0.15 + max(map(canvas.text_width_in, names)),
        right_in=0.8,
        below_in=below_in,
        gaps_in=(0.9, below_in + 0.2),
    )
    for place, (axes, panel) in enumerate(zip(all_axes, shown, strict=True)):
        title, label, means, medians = panel.title, panel.label, *panel.estimates[[0, 3]]
        reach = np.abs(np.nan_to_num(means)).max() or 1.0
        scale = ("RdBu_r", -reach) if label.startswith("Δ") else ("viridis", 0)
        edges = np.arange(len(leads) + 1) - 0.5, np.arange(len(names) + 1) - 0.5
        mesh = axes.pcolormesh(*edges, means, cmap=scale[0], vmin=scale[1], vmax=reach)
        mesh.set_rasterized(means.size > 1000)
        if has_dots:
            rows, columns = np.nonzero(np.isfinite(medians))
            colours = mesh.to_rgba(medians[rows, columns])
            axes.scatter(columns, rows, 16, colours, linewidths=0, rasterized=True)
        axes.set(title=title, facecolor="#b0b0b0", ylim=(len(names) - 0.5, -0.5))
        shown_names = names if place % 2 == 0 else []
        axes.set_yticks(range(len(shown_names)), shown_names)
        canvas.label_leads(axes, leads)
        axes.set_xlim(-0.5, len(leads) - 0.5)
        canvas.add_colour_bar(made, axes, mesh, label)
    return made
