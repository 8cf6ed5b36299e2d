"""A few seconds of a recording with its beats and marks, to check what was found."""

import math
from collections.abc import Sequence

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from cohort.errors import JobError
from cohort.kernels.arrays import Doubles
from cohort.report.figures import paper
from cohort.report.figures.beats import STYLES
from cohort.report.figures.canvas import BLUE, GREY, INK, RED, Plate, figure, key
from cohort.report.figures.paper import PAPER_MM
from cohort.report.reader import NothingToDraw, Reader, Row, chosen, collect
from cohort.report.wording import lead_name, listed, shortened

MM_S = 25.0
#: The room for the leads' names.
LEFT_MM = 15
STRIP_S = (PAPER_MM - LEFT_MM) / MM_S
BEAT_LETTERS = {"normal": "N", "ventricular": "V", "premature": "A", "paced": "P", "noisy": "X"}
SHADE: Row = {"color": GREY, "alpha": 0.25, "linewidth": 0}
#: The room under the leads for the time axis.
AXIS_MM = 5
#: Each kind of mark's name in the legend, its columns and its style.
MARKED: dict[str, tuple[tuple[str, ...], Row]] = {
    "P onset and end": (("p_onset_s", "p_end_s"), STYLES["boundaries"] | {"markersize": 4}),
    "QRS onset, J": (("qrs_onset_s", "qrs_end_s"), STYLES["boundaries"] | {"markersize": 9}),
    "R and T peaks": (("r_s", "t_peak_s"), STYLES["peaks"] | {"markeredgewidth": 0.6}),
    "T end": (("t_end_s",), {"marker": 6, "markersize": 3, "linestyle": ""}),
}


@figure
def strip(
    lake: Reader, recording: str, start_s: float = 0.0, *, leads: Sequence[str] | None = None
) -> Plate:
    """Draw 6.6 s of a recording against time, with its beats' labels and marks, and bad spans.

    The default leads are three, and include those with a bad span there.

    Parameters
    ----------
    lake
        A version of a lake, from ``cohort.open`` or ``cohort.run``.
    recording
        The id, as the table ``recordings`` has it.
    start_s
        Seconds from the recording's start.
    leads
        The leads to draw.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, with its text in ``caption``.

    Examples
    --------
    >>> lake = cohort.open("out/lake")
    >>> figure = cohort.plot.strip(lake, "records/sim001_control", start_s=10)
    """
    ecg = lake.ecg(recording)
    if not ecg.n_samples or not ecg.leads:
        raise NothingToDraw(f"Recording {recording!r} holds no ECG sample.")
    if not 0 <= start_s < ecg.duration_s:
        raise JobError(f"start_s is {start_s}; {recording!r} lasts {ecg.duration_s:g} s.")
    start, end_s = int(start_s * ecg.fs_hz), start_s + STRIP_S
    raw_uv = ecg.read_uv(start, min(round(end_s * ecg.fs_hz), ecg.n_samples)).astype(np.float64)
    overlapping = (pl.col("start_s") < end_s) & (pl.col("end_s") > start_s)
    spans = lake.rows("bad_spans", recording).filter(overlapping).collect()
    if leads is None:
        recorded = ecg.leads[: ecg.n_recorded]
        faulty = [lead for lead in recorded if lead in spans["lead"]][:2]
        usual = [lead for lead in ("II", "V2", "V5") if lead in recorded]
        leads = list(dict.fromkeys([*faulty, *usual, *recorded]))[:3]
    leads = chosen(leads, ecg.leads, "lead")
    spans = spans.filter(pl.col("lead").is_in(leads))
    traces_uv = [paper.centred(raw_uv[ecg.leads.index(lead)]) for lead in leads]
    mm_uv, zeros_mm, height_mm = paper.stack([[t] for t in traces_uv], most_mm=24 * len(leads))
    zeros_mm, height_mm = [zero_mm + AXIS_MM for zero_mm in zeros_mm], height_mm + AXIS_MM
    near = pl.col("time_s").is_between(start_s - 2, end_s + 2) & pl.col("lead").is_in(leads)
    marks = collect(lake.rows("measures", recording).filter(near))
    reasons = sorted(set(spans["reason"]))
    keys: list[Artist] = [
        key(name, color=BLUE, **style) for name, (_, style) in MARKED.items() if marks.height
    ]
    keys += [Patch(label=f"Unusable: {listed(reasons)}", **SHADE)] if reasons else []
    note = f"{shortened(recording, 40)}, from {start_s:,.1f} s. {paper.scale_text(MM_S, mm_uv)}"
    made, axes = paper.sheet(lake, height_mm + 5, keys, note)
    _time_axis(axes, start_s, min(end_s, ecg.duration_s))
    x_mm = LEFT_MM + ((start + np.arange(raw_uv.shape[1])) / ecg.fs_hz - start_s) * MM_S
    for lead, trace_uv, zero_mm in zip(leads, traces_uv, zeros_mm, strict=True):
        axes.plot(x_mm, zero_mm + trace_uv * mm_uv, color=INK, linewidth=0.5, label=lead)
        _mark_waves(axes, marks.filter(lead=lead), start_s, x_mm, zero_mm + trace_uv * mm_uv)
        axes.text(1, zero_mm, shortened(lead_name(lead), 7), weight="bold", va="center")
        own_s = spans.filter(lead=lead)["start_s", "end_s"].to_numpy().clip(start_s, end_s)
        bars = [(LEFT_MM + (a - start_s) * MM_S, (b - a) * MM_S) for a, b in own_s]
        axes.broken_barh(bars, (zero_mm - 4, 8), **SHADE)
    shown = pl.col("time_s").is_between(start_s, end_s - 0.05)
    labels = collect(lake.rows("beats", recording).filter(shown).select("time_s", "label"))
    _name_beats(axes, labels, start_s, height_mm + 1)
    named = [f"{BEAT_LETTERS.get(label, '?')} {label}" for label in sorted(set(labels["label"]))]
    lack = "A reviewer excluded it." if lake.is_excluded(recording) else "No beat was found here."
    beats = f"Beats: {', '.join(named)}." if named else lack
    made.caption = f"The signal {lake.as_recorded(recording)}. {beats}"
    return made


def _time_axis(axes: Axes, start_s: float, end_s: float) -> None:
    """Number the whole seconds, as a corrections file takes them."""
    axes.text(1, 1, "Time (s)", size=6.5, color=GREY)
    for second in range(math.ceil(start_s), math.floor(end_s) + 1):
        x_mm, text = LEFT_MM + (second - start_s) * MM_S, str(second)
        axes.plot([x_mm] * 2, [AXIS_MM - 1.5, AXIS_MM], color=INK, linewidth=0.6)
        side = "right" if x_mm + len(text) > PAPER_MM else "center"
        axes.text(x_mm, 1, text, size=6.5, ha=side)


def _mark_waves(
    axes: Axes, marks: pl.DataFrame, start_s: float, x_mm: Doubles, trace_mm: Doubles
) -> None:
    for name, (columns, style) in MARKED.items():
        at_mm = LEFT_MM + (marks[list(columns)].to_numpy().ravel() - start_s) * MM_S
        at_mm = at_mm[(at_mm >= x_mm[0]) & (at_mm <= x_mm[-1])]
        axes.plot(at_mm, np.interp(at_mm, x_mm, trace_mm), color=BLUE, label=name, **style)


def _name_beats(axes: Axes, labels: pl.DataFrame, start_s: float, y_mm: float) -> None:
    for time_s, label in labels.iter_rows():
        style = {"color": GREY} if label == "normal" else {"color": RED, "weight": "bold"}
        x_mm = LEFT_MM + (time_s - start_s) * MM_S
        axes.text(x_mm, y_mm, BEAT_LETTERS.get(label, "?"), style, ha="center")
