"""ST episodes: the trends in which they were found, and the beats before and at their extremes."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from cohort.analyses.ecg import Ecg
from cohort.analyses.measures.corrected import LOOP_REACH_S, SPLINE_REACH_S, corrected_uv
from cohort.analyses.st.episode_changes import EXTREME_S
from cohort.kernels.arrays import Doubles
from cohort.kernels.medians import medians
from cohort.report.figures import canvas
from cohort.report.figures.canvas import AMBER, BLUE, GREEN, GREY, INK, PINK, RED, Plate, figure
from cohort.report.figures.stretches import stretch_in
from cohort.report.reader import Reader, Row, chosen, collect, need_rows
from cohort.report.wording import counted, lead_name, patient_name, spoken, time_unit, written
from cohort.settings.st import RULES
from cohort.tables.st_episodes import (
    AXIS_SHIFT,
    CONDUCTION_CHANGE,
    ISCHEMIC,
    NOISE,
    RATE_RELATED,
    REJECTED,
)

SHADES = {
    ISCHEMIC: RED,
    RATE_RELATED: AMBER,
    AXIS_SHIFT: GREEN,
    CONDUCTION_CHANGE: PINK,
    NOISE: GREY,
    REJECTED: BLUE,
}
SHADE_ALPHA = 0.28
MAX_TREND_LEADS, MAX_EPISODES = 4, 8
#: A longer trend is drawn by the lowest and highest value in each of this many parts.
MAX_PARTS = 1000
#: The ST axis spans at least this, so that a quiet lead looks quiet.
MIN_SPAN_UV = 300.0
BEFORE_BEAT_S, AFTER_BEAT_S = 0.2, 0.45


@figure
def st_trends(
    lake: Reader, patient: str, number: int = 1, *, leads: Sequence[str] | None = None
) -> Plate:
    """Draw the ST level, its reference and the heart rate, with episodes and shifts shaded.

    Parameters
    ----------
    lake
        A version of a lake, from ``cohort.open`` or ``cohort.run``.
    patient
        The id, as the manifest has it.
    number
        Which of the patient's stretches that were searched for episodes, from 1.
    leads
        The leads to draw. The default is the four with the largest burden.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, with its text in ``caption``.

    Examples
    --------
    >>> figure = cohort.plot.st_trends(cohort.open("holter/lake"), "sim001_occlusion")
    """
    stretch = stretch_in(lake, "st_burden", patient, number)
    trend, burden = (lake.stretch_rows(name, stretch) for name in ("st_trend", "st_burden"))
    need_rows(trend.drop_nulls("st_uv"), f"Patient {patient!r} has no ST level that was judged.")
    ranked = burden.drop_nulls("lead").sort(
        -pl.col("area_uv_min"), nulls_last=True, maintain_order=True
    )
    known = ranked["lead"].to_list()
    leads = canvas.some_leads(known if leads is not None else known[:MAX_TREND_LEADS], leads)
    shaded = pl.concat(
        lake.stretch_rows(name, stretch)["lead", "kind", "start_s", "end_s"]
        for name in ("st_episodes", "st_shifts")
    ).filter(pl.col("lead").is_in(leads))
    keys = [
        canvas.key("ST level", color=INK),
        canvas.key("Reference", color=BLUE),
        *(
            Patch(label=spoken(kind).capitalize(), facecolor=colour, alpha=SHADE_ALPHA)
            for kind, colour in SHADES.items()
            if kind in shaded["kind"]
        ),
    ]
    total = burden.row(by_predicate=pl.col("lead").is_null(), named=True)
    note = (
        f"{patient_name(patient)}: {counted(total['n_episodes'], 'ischemic episode')}, with "
        f"{total['episode_min']:,.1f} of {total['judged_min']:,.0f} judged minutes."
    )
    made, all_axes = canvas.panels(lake, len(leads) + 1, 1, 0.9, keys, note, gaps_in=(0, 0.26))
    per_unit_s, unit = time_unit(stretch["end_s"])
    for axes, lead in zip(all_axes, leads, strict=False):
        own = trend.filter(lead=lead).sort("time_s")
        _draw_series(axes, own, "st_uv", per_unit_s, INK)
        _draw_series(axes, own, "reference_uv", per_unit_s, BLUE)
        _shade(axes, shaded.filter(lead=lead), per_unit_s)
        low_uv, high_uv = axes.get_ylim()
        more_uv = max(MIN_SPAN_UV - (high_uv - low_uv), 0) / 2
        axes.set(
            title=lead_name(lead), ylabel="ST (µV)", ylim=(low_uv - more_uv, high_uv + more_uv)
        )
        axes.tick_params(labelbottom=False)
    _draw_series(all_axes[-1], own, "rate_bpm", per_unit_s, INK)
    all_axes[-1].set(title="Heart rate", xlabel=f"Time ({unit})", ylabel="Beats a minute")
    for axes in all_axes:
        axes.set_xlim(stretch["start_s"] / per_unit_s, stretch["end_s"] / per_unit_s)
    made.caption = (
        f"The ST level and its reference, with episodes by {RULES[lake.settings.st.rule].name}. "
        f"Gaps are time that could not be judged. {note}"
    )
    return made


def _draw_series(axes: Axes, rows: pl.DataFrame, name: str, per_unit_s: float, colour: str) -> None:
    time_s, values = rows["time_s"].to_numpy(), rows[name].to_numpy()
    if time_s.size > 2 * MAX_PARTS:
        firsts = np.linspace(0, time_s.size, MAX_PARTS, endpoint=False).astype(np.int64)
        extremes = [reducer.reduceat(values, firsts) for reducer in (np.fmin, np.fmax)]
        time_s, values = time_s[firsts].repeat(2), np.column_stack(extremes).ravel()
    axes.plot(time_s / per_unit_s, values, color=colour, linewidth=0.8, label=name)


def _shade(axes: Axes, spans: pl.DataFrame, per_unit_s: float) -> None:
    for kind, colour in SHADES.items():
        start, end = spans.filter(kind=kind)["start_s", "end_s"].to_numpy().T / per_unit_s
        axes.broken_barh(
            list(zip(start, end - start, strict=True)),
            (0, 1),
            transform=axes.get_xaxis_transform(),
            color=colour,
            alpha=SHADE_ALPHA,
            linewidth=0.4,  # half a minute still shows in a day
            label=kind,
        )


@figure
def st_beats(
    lake: Reader, patient: str, number: int = 1, *, episodes: Sequence[int] | None = None
) -> Plate:
    """Overlay the median beat before each ST episode and that at its extreme.

    Parameters
    ----------
    lake
        A version of a lake, from ``cohort.open`` or ``cohort.run``.
    patient
        The id, as the manifest has it.
    number
        Which of the patient's stretches that were searched for episodes, from 1.
    episodes
        Their ``number`` in the table ``st_episodes``. The default is the eight largest.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, with its text in ``caption``.

    Examples
    --------
    >>> figure = cohort.plot.st_beats(cohort.open("holter/lake"), "sim001_occlusion", episodes=[1])
    """
    stretch = stretch_in(lake, "st_burden", patient, number)
    found = lake.stretch_rows("st_episodes", stretch)
    need_rows(found, f"Patient {patient!r} has no ST episode there.")
    if episodes is None:
        rows = found.sort(-pl.col("peak_uv").abs(), "number").head(MAX_EPISODES)
    else:
        wanted = chosen(episodes, found["number"].to_list(), "episode")
        rows = found.filter(pl.col("number").is_in(wanted))
    keys = [canvas.key("Before", color=INK), canvas.key("At the extreme", color=RED)]
    note = f"{patient_name(patient)}: {rows.height} of {counted(found.height, 'episode')} by lead."
    columns = min(rows.height, 4)
    made, all_axes = canvas.panels(
        lake, rows.height, columns, 1.5, keys, note, gaps_in=(0.45, 0.62)
    )
    ecg, (per_unit_s, unit) = lake.ecg(stretch["recording"]), time_unit(stretch["end_s"])
    spans_s = [_spans_s(row) for row in rows.iter_rows(named=True)]
    reach_s = SPLINE_REACH_S + LOOP_REACH_S
    near = [
        pl.col("time_s").is_between(a - reach_s, b + reach_s)
        for s in spans_s
        for a, b in s.values()
    ]
    own = pl.col("lead").is_in(rows["lead"].unique().to_list())
    measures = collect(
        lake.rows("measures", stretch["recording"]).filter(own, pl.any_horizontal(near))
    )
    for axes, row in zip(all_axes, rows.sort("number").iter_rows(named=True), strict=True):
        for colour, span_s in _spans_s(row).items():
            axes.plot(
                *_median_beat(ecg, measures, row["lead"], *span_s), color=colour, linewidth=0.8
            )
        canvas.zero_line(axes)
        title = f"{lead_name(row['lead'])}, {written(row['peak_s'] / per_unit_s)} {unit}"
        axes.set(title=title, xlabel="Time (ms)", xlim=(-1000 * BEFORE_BEAT_S, 1000 * AFTER_BEAT_S))
        deviation = f"{row['peak_uv']:+.0f} µV".replace("-", "−")
        axes.text(1, 0.02, deviation, transform=axes.transAxes, ha="right", va="bottom", color=RED)
        axes.margins(y=0.15)
    for axes in all_axes[::columns]:
        axes.set_ylabel("Voltage (µV)")
    made.caption = (
        f"The median of the usable beats in {2 * EXTREME_S:g} s around each episode's extreme, and "
        "in as long at the end of the quiet time before it, if there is any. The baseline is "
        "removed. Each figure is the deviation from the reference."
    )
    return made


def _spans_s(episode: Row) -> dict[str, tuple[float, float]]:
    """Return the time of each median beat, by its colour."""
    ends_s = {INK: episode["quiet_end_s"], RED: episode["peak_s"] + EXTREME_S}
    return {colour: (end_s - 2 * EXTREME_S, end_s) for colour, end_s in ends_s.items() if end_s}


def _median_beat(
    ecg: Ecg, measures: pl.DataFrame, lead: str, start_s: float, end_s: float
) -> tuple[Doubles, Doubles]:
    """Return the time in ms and the voltage. Both are empty without a usable beat."""
    offsets = np.arange(-round(BEFORE_BEAT_S * ecg.fs_hz), round(AFTER_BEAT_S * ecg.fs_hz))
    beats = measures.filter("usable", pl.col("time_s").is_between(start_s, end_s), lead=lead)
    samples = np.rint(beats["time_s"].to_numpy() * ecg.fs_hz).astype(np.int64)[:, None] + offsets
    samples = samples[(samples[:, 0] >= 0) & (samples[:, -1] < ecg.n_samples)]
    if not samples.size:
        return np.empty(0), np.empty(0)
    first = int(samples.min())
    lead_uv = corrected_uv(ecg, first, int(samples.max()) + 1, measures)[ecg.leads.index(lead)]
    return 1000 * offsets / ecg.fs_hz, medians(lead_uv[samples - first].T)
