"""A resting ECG as a machine prints it: twelve leads, and median beats with their numbers."""

import math
from collections.abc import Sequence

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from cohort.kernels.arrays import Doubles
from cohort.leads import STANDARD
from cohort.report.figures import canvas, paper
from cohort.report.figures.canvas import BLUE, INK, Plate, figure
from cohort.report.figures.paper import PAPER_MM
from cohort.report.reader import Reader, Row, chosen, collect, need_rows
from cohort.report.wording import MISSING, lead_name, patient_name
from cohort.tables.resting import BEAT_SAMPLE, N_SAMPLES

#: The usual printout: four columns that follow each other in time, above a rhythm strip.
LAYOUT = (("I", "aVR", "V1", "V4"), ("II", "aVL", "V2", "V5"), ("III", "aVF", "V3", "V6"))
SHOWN_S, MM_S, PULSE_MM, SHEET_MM = 10.0, 25.0, 10, 260
#: With fewer of the standard leads, up to this many leads each get a whole strip.
MAX_STRIPS = 6

COLUMNS = 4
CELL_MM = PAPER_MM / COLUMNS
#: The room under each median beat for its numbers, and that beside its outermost marks.
NUMBERS_MM, MARGIN_MS = 10, 40
LIMITS = ("p_onset_ms", "p_end_ms", "qrs_onset_ms", "qrs_end_ms", "t_end_ms")
MARK_MM = 3.5
GAP = np.full((1, 2), np.nan)


def resting_rows(lake: Reader, patient: str) -> pl.DataFrame:
    """Return a patient's rows of ``resting`` that have a median beat, in the manifest's order."""
    own = lake.stretches_of(patient)["recording", "stretch", "start_s", "end_s"]
    rows = pl.concat(lake.rows("resting", name) for name in own["recording"].unique())
    found = collect(rows.filter(pl.col("n_beats") > 0))
    return own.join(found, on=["recording", "stretch"], maintain_order="left")


def whole(value: float | None) -> str:
    return MISSING if value is None else str(round(value)).replace("-", "−")


@figure
def twelve_leads(lake: Reader, patient: str, number: int = 1) -> Plate:
    """Draw 10 s of a resting ECG in the usual layout, on a millimetre grid, with its intervals.

    A recording with few of the standard leads gets a strip for each lead.

    Parameters
    ----------
    lake
        A version of a lake, from ``cohort.open`` or ``cohort.run``.
    patient
        The id, as the manifest has it.
    number
        Which of the patient's resting ECGs, from 1.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, with its text in ``caption``.

    Examples
    --------
    >>> lake = cohort.open("out/lake")
    >>> figure = cohort.plot.twelve_leads(lake, "sim001")
    """
    row = _resting_row(lake, patient, number)
    ecg = lake.ecg(row["recording"])
    start_s = max(min(row["first_beat_s"] - 0.5, row["end_s"] - SHOWN_S), row["start_s"])
    start, stop = (int(s * ecg.fs_hz) for s in (start_s, min(start_s + SHOWN_S, row["end_s"])))
    signal_uv = dict(zip(ecg.leads, ecg.read_uv(start, stop).astype(np.float64), strict=True))
    time_s = np.arange(stop - start) / ecg.fs_hz

    layout: list[Sequence[str]] = [(lead,) for lead in ecg.leads[: ecg.n_recorded][:MAX_STRIPS]]
    if len(standard := [lead for lead in ("II", *STANDARD) if lead in signal_uv]) > MAX_STRIPS + 1:
        layout = [*LAYOUT, standard[:1]]
    cells = [
        (line, lead, (time_s * len(leads) // (time_s.size / ecg.fs_hz)) == column)
        for line, leads in enumerate(layout)
        for column, lead in enumerate(leads)
        if lead in signal_uv
    ]
    traces_uv = [paper.centred(signal_uv[lead][shown]) for _, lead, shown in cells]
    pulse_uv = np.array([0.0, 0, 1000, 1000, 0, 0])
    lines = [[pulse_uv] for _ in layout]
    for (line, *_), trace_uv in zip(cells, traces_uv, strict=True):
        lines[line].append(trace_uv)
    mm_uv, zeros_mm, height_mm = paper.stack(lines, most_mm=45 * len(layout))

    note = f"{patient_name(patient)}, from {start_s:,.1f} s. {paper.scale_text(MM_S, mm_uv)}"
    made, axes = paper.sheet(lake, height_mm + 10, (), note, SHEET_MM)
    _write_intervals(axes, row, height_mm + 9)
    pulse_mm = np.array([1, 2.5, 2.5, 7.5, 7.5, 9])
    points = [p for y in zeros_mm for p in (np.column_stack([pulse_mm, y + pulse_uv * mm_uv]), GAP)]
    for (line, lead, shown), trace_uv in zip(cells, traces_uv, strict=True):
        x_mm = PULSE_MM + time_s[shown] * MM_S
        points += [np.column_stack([x_mm, zeros_mm[line] + trace_uv * mm_uv]), GAP]
        axes.text(x_mm[0] + 1, zeros_mm[line] + 5, lead_name(lead), weight="bold")
    axes.plot(*np.concatenate(points).T, color=INK, linewidth=0.45, label="signal")
    made.caption = (
        f"The ECG {lake.as_recorded(row['recording'])}, after a pulse of 1 mV. The sheet and its "
        f"grid are reduced to {PAPER_MM / SHEET_MM:.0%}. QTc is Fridericia's."
    )
    return made


@figure
def median_beats(
    lake: Reader, patient: str, number: int = 1, *, leads: Sequence[str] | None = None
) -> Plate:
    """Draw each lead's median beat, with the marks over all leads and its own numbers.

    Parameters
    ----------
    lake
        A version of a lake, from ``cohort.open`` or ``cohort.run``.
    patient
        The id, as the manifest has it.
    number
        Which of the patient's resting ECGs, from 1.
    leads
        The leads to draw. The default is up to twelve.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, with its text in ``caption``.

    Examples
    --------
    >>> lake = cohort.open("out/lake")
    >>> figure = cohort.plot.median_beats(lake, "sim001", leads=["II", "V2"])
    """
    row = _resting_row(lake, patient, number)
    stored = lake.stretch_rows("median_beats", row).select("lead", "step_ms", "samples_uv")
    joined = lake.stretch_rows("resting_leads", row).join(stored, on="lead")
    by_lead = {own["lead"]: own for own in joined.iter_rows(named=True)}
    if leads is None and by_lead.keys() >= set(STANDARD):
        leads = [lead for line in LAYOUT for lead in line]
    leads = canvas.some_leads(list(by_lead), leads)

    step_ms = stored["step_ms"][0]
    marks_ms = np.array([row[name] for name in LIMITS if row[name] is not None])
    time_ms = (np.arange(N_SAMPLES) - BEAT_SAMPLE) * step_ms
    margin_ms = MARGIN_MS * step_ms / 2
    # The highest usual speed at which the marks fit; the beat then fills its cell.
    mm_s = 25 * 2.0 ** math.floor(math.log2(40 * (CELL_MM - 2) / (np.ptp(marks_ms) + margin_ms)))
    mm_s = min(mm_s, 50 * 2.0 ** math.ceil(math.log2(2 / step_ms)))
    x_mm = CELL_MM / 2 + (time_ms - (marks_ms.min() + marks_ms.max()) / 2) * mm_s / 1000
    shown = (x_mm >= 1) & (x_mm <= CELL_MM - 1)
    traces_uv = [np.array(by_lead[lead]["samples_uv"], float)[shown] for lead in leads]
    lines = [traces_uv[first : first + COLUMNS] for first in range(0, len(leads), COLUMNS)]
    mm_uv, zeros_mm, height_mm = paper.stack(lines, most_mm=45 * max(len(lines), 2))
    height_mm += NUMBERS_MM * len(lines)

    keys = [canvas.key("P onset and end, QRS onset, J, T end", color=BLUE, marker="|", ls="")]
    note = f"{patient_name(patient)}. {paper.scale_text(mm_s, mm_uv)}"
    made, axes = paper.sheet(lake, height_mm + 10, keys, note)
    _write_intervals(axes, row, height_mm + 9)
    traces, ticks, marks_mm = [GAP], [GAP], np.interp(marks_ms, time_ms, x_mm)
    for place, (lead, trace_uv) in enumerate(zip(leads, traces_uv, strict=True)):
        line, left_mm = place // COLUMNS, place % COLUMNS * CELL_MM
        zero_mm = zeros_mm[line] + NUMBERS_MM * (len(lines) - line)
        traces += [np.column_stack([left_mm + x_mm[shown], zero_mm + trace_uv * mm_uv]), GAP]
        for at_mm in left_mm + marks_mm:
            ticks += [np.array([[at_mm, zero_mm - MARK_MM], [at_mm, zero_mm + MARK_MM]]), GAP]
        axes.text(left_mm + 1, zero_mm + 4.5, lead_name(lead), weight="bold")
        below_mm = zero_mm + min(_lowest(lines[line]) * mm_uv, -MARK_MM) - 1
        axes.text(left_mm + 1, below_mm, _numbers(by_lead[lead]), size=6, va="top")
    axes.plot(*np.concatenate(ticks).T, color=BLUE, linewidth=0.5, label="marks")
    axes.plot(*np.concatenate(traces).T, color=INK, linewidth=0.7, label="beats")
    made.caption = (
        f"The median of {row['n_beats']} beats, of {row['quality']} quality, with the marks over "
        "all leads. Under each lead: its waves in µV and ms, the ST level at J and 60 ms later, "
        "and the T wave's extremes, in µV. QTc is Fridericia's."
    )
    return made


def _resting_row(lake: Reader, patient: str, number: int) -> Row:
    rows = resting_rows(lake, patient)
    need_rows(rows, f"Patient {patient!r} has no resting stretch with a median beat.")
    chosen([number], range(1, rows.height + 1), "resting ECG number")
    return rows.row(number - 1, named=True)


def _lowest(traces_uv: list[Doubles]) -> float:
    return float(np.nan_to_num(traces_uv).min())


def _write_intervals(axes: Axes, row: Row, top_mm: float) -> None:
    axes_deg = " / ".join(whole(row[f"{wave}_axis_deg"]) for wave in ("p", "qrs", "t"))
    text = (
        f"Rate {whole(row['rate_bpm'])} /min    PR {whole(row['pr_ms'])} ms    "
        f"QRS {whole(row['qrs_ms'])} ms    "
        f"QT / QTc {whole(row['qt_ms'])} / {whole(row['qtc_fridericia_ms'])} ms    "
        f"P / QRS / T axes {axes_deg}°"
    )
    axes.text(1.5, top_mm - 1, text, weight="bold", va="top")


def _numbers(lead: Row) -> str:
    names = {"Q": "q", "R": "r", "S": "s", "R′": "r_prime"}
    waves = [
        f"{wave} {whole(lead[f'{stem}_amp_uv'])} / {whole(lead[f'{stem}_ms'])}"
        for wave, stem in ({"QS": "q"} if lead["qrs_pattern"] == "QS" else names).items()
        if lead[f"{stem}_ms"]
    ]
    extremes = [whole(lead[name]) for name in ("t_max_uv", "t_min_uv") if lead[name]]
    st = f"ST {whole(lead['st_j_uv'])}, {whole(lead['st_j60_uv'])}"
    lines = (
        "   ".join(waves[:2]),
        "   ".join(waves[2:]),
        f"{st}   T {', '.join(extremes) or MISSING}",
    )
    return "\n".join(filter(None, lines))
