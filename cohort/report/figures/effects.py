"""Effects in each lead and index: a forest plot, and a map."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from cohort.report import questions
from cohort.report.figures import canvas
from cohort.report.figures.canvas import INK, Plate, figure
from cohort.report.indices import papers_indices
from cohort.report.reader import Reader, Row, chosen
from cohort.report.wording import index_name, index_unit, lead_name, shortened
from cohort.stats.indices import in_index_order

MAX_CONTRASTS = 3
MAX_MAP_INDICES, MAX_MAP_LEADS = 30, 40
WHOLE_ECG = "Whole ECG"
#: Paul Tol's, so that no contrast looks like a group.
CONTRAST_COLOURS = (INK, "#882255", "#44aa99", "#332288", "#999933", "#cc6677", "#88ccee")
#: The map's colours end at this many SDs, or sooner, so that one huge effect hides no others.
MAX_COLOUR_SDS = 3.0


@figure
def effects(
    lake: Reader,
    outcome: str | None = None,
    term: str | None = None,
    phase: str | None = None,
    *,
    contrasts: Sequence[str] | None = None,
    indices: Sequence[str] | None = None,
    leads: Sequence[str] | None = None,
) -> Plate:
    """Draw a forest plot: each lead's effect with its interval, in a panel for each index.

    Parameters
    ----------
    lake
        A version of a lake, from ``cohort.open`` or ``cohort.run``.
    outcome, term, phase
        As in the table ``effects``. The default is the question that the report leads with.
    contrasts
        The contrasts to draw. The default is the three with the most patients.
    indices
        The indices to draw. The default is the papers' eight.
    leads
        The leads to draw. The default is the papers' twelve.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, with its text in ``caption``.

    Examples
    --------
    >>> lake = cohort.open("out/lake")
    >>> figure = cohort.plot.effects(lake, "delta", "group", indices=["st_j60_uv"])
    """
    question = questions.pick_question(lake, outcome, term, phase)
    rows = question.rows(lake).drop_nulls("estimate")
    known = questions.contrasts(rows)
    named = known[:MAX_CONTRASTS] if contrasts is None else chosen(contrasts, known, "contrast")
    rows = rows.filter(pl.col("contrast").is_in(named))
    known_indices = in_index_order(rows["index"])
    if indices is None:
        indices = papers_indices(rows.drop_nulls("lead")["index"].to_list() or known_indices)
        rows = rows.drop_nulls("lead") if rows["lead"].count() else rows
    indices = chosen(indices, known_indices, "index")
    rows, names = _in_leads(rows.filter(pl.col("index").is_in(indices)), leads, 12)
    styles: dict[str, Row] = {
        name: {
            "color": CONTRAST_COLOURS[k % len(CONTRAST_COLOURS)],
            "marker": canvas.MARKERS[k % len(canvas.MARKERS)],
        }
        for k, name in enumerate(named)
    }
    keys = [
        canvas.key(
            f"{questions.contrast_name(own.row(0, named=True), 44)} ({_sizes(own)})", **style
        )
        for name, style in styles.items()
        if (own := rows.filter(pl.col("contrast") == name)).height
    ]
    note = (
        f"Lines: {lake.confidence} confidence intervals, uncorrected. Filled: p < "
        f"{questions.alpha(lake):g} after correction across leads. Scales differ between panels."
    )
    if contrasts is None and len(known) > len(named):
        note += f" The {len(named)} largest of {len(known)} contrasts."
    height_in = max(len(names) * (0.08 + 0.045 * len(named)), 0.5)
    left_in = 0.15 + max(map(canvas.text_width_in, names))
    made, all_axes = canvas.panels(
        lake, len(indices), 4, height_in, keys, note, left_in=left_in, gaps_in=(0.3, 0.62)
    )
    rows = rows.with_columns(passes=questions.passes(lake))
    for place, (axes, index) in enumerate(zip(all_axes, indices, strict=True)):
        _draw_forest(axes, rows.filter(pl.col("index") == index), styles, len(names))
        shown = names if place % 4 == 0 else []
        axes.set_yticks(range(len(shown)), shown)
        axes.set(title=shortened(index_name(index), 22), xlabel=index_unit(index))
    made.caption = f"{question.title}, {questions.adjustment(rows)}, in each lead."
    return made


def _in_leads(
    rows: pl.DataFrame, wanted: Sequence[str] | None, most: int
) -> tuple[pl.DataFrame, list[str]]:
    """Return the rows of the leads to draw with each one's ``place``, and the places' names."""
    leads = canvas.some_leads(rows["lead"].drop_nulls().unique().to_list(), wanted, most)
    upright, inverted = (set(rows.filter(lead=lead)["index"]) for lead in ("aVR", "-aVR"))
    if wanted is None and upright - inverted and "aVR" not in leads:
        leads.append("aVR")  # the median beat has no −aVR
    whole = [None] * rows["lead"].has_nulls()
    places = pl.DataFrame({"lead": [*leads, *whole]}, {"lead": pl.String}).with_row_index("place")
    rows = rows.join(places, "lead", nulls_equal=True, maintain_order="left")
    return rows, [*map(lead_name, leads), *[WHOLE_ECG] * len(whole)]


def _sizes(rows: pl.DataFrame) -> str:
    """Write n, as that of both sides where they are different patients."""
    if not rows["n_reference"].count() or (rows["n_compared"] == rows["n"]).all():
        return canvas.n_label(rows["n"].to_list())
    first, second = (canvas.n_label(rows[n].to_list()) for n in ("n_compared", "n_reference"))
    return f"{first} and {second.removeprefix('n = ')}"


def _draw_forest(axes: Axes, rows: pl.DataFrame, styles: dict[str, Row], n_places: int) -> None:
    for k, (contrast, style) in enumerate(styles.items()):
        own = rows.filter(pl.col("contrast") == contrast)
        y = own["place"].to_numpy() + (k - (len(styles) - 1) / 2) * 0.75 / len(styles)
        colour, (estimate, low, high) = style["color"], own["estimate", "low", "high"].to_numpy().T
        axes.hlines(y, low, high, color=colour, linewidth=0.7, label=f"{contrast}: interval")
        faces = [colour if passes else "white" for passes in own["passes"]]
        dots = axes.scatter(estimate, y, 9, faces, marker=style["marker"], edgecolors=colour)
        dots.set(linewidth=0.6, zorder=3, label=f"{contrast}: estimate")
    stripes = np.arange(1, n_places, 2)
    axes.barh(stripes, 1, 1, color="#f4f4f4", zorder=0, transform=axes.get_yaxis_transform())
    axes.axvline(0, color=canvas.GREY, linewidth=0.6, zorder=1)
    axes.set_ylim(n_places - 0.5, -0.5)
    axes.spines["left"].set_visible(False)
    axes.tick_params("y", length=0)
    axes.locator_params("x", nbins=3)


@figure
def effect_map(
    lake: Reader,
    outcome: str | None = None,
    term: str | None = None,
    phase: str | None = None,
    *,
    contrast: str | None = None,
    indices: Sequence[str] | None = None,
    leads: Sequence[str] | None = None,
) -> Plate:
    """Map one contrast's standardised effect by lead and index.

    Parameters
    ----------
    lake
        A version of a lake, from ``cohort.open`` or ``cohort.run``.
    outcome, term, phase
        As in the table ``effects``. The default is the question that the report leads with.
    contrast
        The contrast to draw. The default is the one with the most patients.
    indices
        The indices to draw. The default is all that are measured in leads.
    leads
        The leads to draw. The default is the papers' twelve.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, with its text in ``caption``.

    Examples
    --------
    >>> lake = cohort.open("out/lake")
    >>> figure = cohort.plot.effect_map(lake, "delta", "phase")
    """
    question = questions.pick_question(lake, outcome, term, phase)
    rows = question.rows(lake)
    known = questions.contrasts(rows)
    rows = rows.filter(pl.col("contrast") == chosen([contrast or known[0]], known, "contrast")[0])
    rows = rows.drop_nulls("estimate")
    if indices is None and rows["lead"].count():
        rows = _in_leads(rows.drop_nulls("lead"), leads, MAX_MAP_LEADS)[0].drop("place")
    known = in_index_order(rows["index"])
    more = f" The first {MAX_MAP_INDICES} indices." * (not indices and len(known) > MAX_MAP_INDICES)
    indices = known[:MAX_MAP_INDICES] if indices is None else chosen(indices, known, "index")
    title = f"{questions.contrast_name(rows.row(0, named=True), 50)} ({_sizes(rows)})"
    made_of = f"{question.title}, {questions.adjustment(rows)}"
    rows, names = _in_leads(rows.filter(pl.col("index").is_in(indices)), leads, MAX_MAP_LEADS)
    cells = (
        np.array([indices.index(index) for index in rows["index"]], int),
        rows["place"].to_numpy(),
    )
    sizes = np.full((len(indices), len(names)), np.nan)
    sizes[cells] = rows["standardised"].to_numpy()
    labels = [shortened(index_name(index), 36) for index in indices]
    note = (
        f"Dots: p < {questions.alpha(lake):g} after correction across leads, but not across "
        f"indices. Grey: no estimate.{more}"
    )
    margins: Row = {"left_in": 0.15 + max(map(canvas.text_width_in, labels)), "right_in": 0.8}
    margins["below_in"] = canvas.room_for_leads_in(names)
    made, (axes,) = canvas.panels(lake, 1, 1, max(0.155 * len(indices), 1.1), note=note, **margins)
    largest = np.abs(np.nan_to_num(sizes)).max()
    reach = float(np.clip(largest, 0.2, MAX_COLOUR_SDS))
    edges = np.arange(len(names) + 1) - 0.5, np.arange(len(indices) + 1) - 0.5
    mesh = axes.pcolormesh(*edges, sizes, cmap="RdBu_r", vmin=-reach, vmax=reach)
    passing = rows.select(questions.passes(lake)).to_series().to_numpy()
    dots = axes.scatter(cells[1][passing], cells[0][passing], 11, INK, edgecolors="white")
    dots.set(linewidth=0.5, label="passes")
    axes.set_yticks(range(len(labels)), labels)
    canvas.label_leads(axes, names)
    axes.set(title=title, facecolor="#b0b0b0", xlim=edges[0][[0, -1]], ylim=edges[1][[-1, 0]])
    canvas.add_colour_bar(made, axes, mesh, "Effect (SDs)")
    capped = f" The colours end at ±{reach:g}." * bool(largest > reach)
    made.caption = f"{made_of}, in residual SDs, by lead and index.{capped}"
    return made
