"""HF-QRS at rest: envelopes and their zones, maps of the body surface, and the filters."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.patches import Patch
from matplotlib.tri import Triangulation

from cohort.analyses.hfqrs.band import Band
from cohort.analyses.hfqrs.raz import RAZ_ANALYSIS
from cohort.analyses.hfqrs.waveforms import filter_responses, rest_templates
from cohort.report.figures import canvas
from cohort.report.figures.canvas import GREY, INK, RED, Plate, figure
from cohort.report.figures.stretches import NOT_REDRAWN, REDRAWN, measured_stretch
from cohort.report.reader import Group, NothingToDraw, Reader, Row, collect, need_rows, of_group
from cohort.report.wording import patient_name
from cohort.stats.hfqrs.rest_values import RestValues

ZONE_SHADES = {False: "#cfe6f5", True: "#f5cf8f"}
MAXIMUM_STYLE: Row = {"color": RED, "marker": "o", "markersize": 2.0, "linestyle": ""}
MARGIN_MS = 15.0
MAX_MAPS = 4
NO_POSITION = "No measured lead has a position. Run with a layout that has x and y."
#: These are drawn, but nothing is interpolated toward them.
LIMB_ELECTRODES = ("RA", "LA", "LL", "RL")
#: A triangle with a side this many times the usual spacing spans skin without electrodes.
MAX_SIDE_SPACINGS = 1.45


@figure
def envelopes(
    lake: Reader, patient: str, number: int = 1, *, leads: Sequence[str] | None = None
) -> Plate:
    """Draw a rest stretch's filtered QRS, envelope and zones: Guillem's Figures 3 and 4.

    Parameters
    ----------
    lake
        A version of a lake, from ``cohort.open`` or ``cohort.run``.
    patient
        The id, as the manifest has it.
    number
        Which of the patient's measured stretches, from 1.
    leads
        The leads to draw. The default is up to twelve.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, with its text in ``caption``.

    Examples
    --------
    >>> lake = cohort.open("surface/lake")
    >>> figure = cohort.plot.envelopes(lake, "sim001")
    """
    stretch = measured_stretch(lake, "raz", patient, number)
    rows = lake.stretch_rows("raz", stretch).drop_nulls("hfqrs_uv")
    templates = rest_templates(lake.inputs(stretch)) if lake.is_current(RAZ_ANALYSIS) else {}
    leads = canvas.some_leads(rows["lead"].to_list(), leads)
    wide_ms = lake.settings.raz.wide_ms
    keys: list[Artist] = [
        canvas.key("Filtered QRS", color=GREY, linewidth=0.6),
        canvas.key("Envelope", color=INK),
        canvas.key("Maximum", **MAXIMUM_STYLE),
        Patch(color=ZONE_SHADES[False], label="Zone"),
        Patch(color=ZONE_SHADES[True], label=f"Zone wider than {wide_ms:g} ms"),
    ]
    about = f"{patient_name(patient)}. {REDRAWN if templates else NOT_REDRAWN}"
    about += " Only each lead's widest zone is stored." * (not templates)
    labels = "From QRS onset (ms)", "Voltage (µV)" * bool(templates)
    made, all_axes = canvas.lead_panels(lake, leads, labels, keys[0 if templates else 3 :], about)
    last_ms = max(rows.filter(pl.col("lead").is_in(leads))["qrs_ms"]) + MARGIN_MS
    for axes, lead in zip(all_axes, leads, strict=True):
        row = rows.row(by_predicate=pl.col("lead") == lead, named=True)
        if template := templates.get(lead):
            beat, zones_ms = template.beat, template.zones_ms
            near = (beat.time_ms >= -MARGIN_MS) & (beat.time_ms <= last_ms)
            inside = (template.envelope_time_ms >= 0) & (template.envelope_time_ms <= beat.qrs_ms)
            axes.plot(beat.time_ms[near], beat.filtered_uv[near], color=GREY, linewidth=0.5)
            axes.plot(template.envelope_time_ms[inside], template.envelope_uv[inside], color=INK)
            axes.plot(*np.reshape(template.maxima, (-1, 2)).T, **MAXIMUM_STYLE)
        else:
            start_ms = row["zone_start_ms"]
            zones_ms = [] if start_ms is None else [(start_ms, start_ms + row["width_ms"])]
            axes.set_yticks([])
        for start_ms, end_ms in zones_ms:
            shade = ZONE_SHADES[end_ms - start_ms > wide_ms]
            axes.axvspan(start_ms, end_ms, color=shade, linewidth=0, zorder=0)
        axes.set_title(f"{row['hfqrs_uv']:.1f} µV", loc="right", weight="normal", size=7)
        axes.set_xlim(-MARGIN_MS, last_ms)
    shown = (
        "The high-frequency QRS at rest, with its RMS, its envelope, and each reduced amplitude "
        "zone at half its height. A zone lies between two maxima of the peaks that are matched "
        "by two of the troughs. Scales differ between leads."
    )
    made.caption = f"{shown if templates else 'HF-QRS at rest, and its zones.'} {about}"
    return made


@figure
def body_surface(lake: Reader, *, groups: Sequence[Group] | None = None) -> Plate:
    """Map each group's mean and median HF-QRS, and its share of patients with a zone.

    It needs an electrode layout with positions.

    Parameters
    ----------
    lake
        A version of a lake, from ``cohort.open`` or ``cohort.run``.
    groups
        The groups to draw. The default is the largest ones.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, with its text in ``caption``.

    Examples
    --------
    >>> lake = cohort.open("surface/lake")
    >>> figure = cohort.plot.body_surface(lake)
    """
    lake.need("raz", "rest recordings at 500 Hz or more")
    places = collect(lake.table("electrodes").drop_nulls(["x", "y"])).unique("lead").sort("lead")
    groups, note = lake.groups_in("raz", MAX_MAPS, groups)
    need_rows(places, NO_POSITION)
    level, values = pl.col("hfqrs_uv"), RestValues(lake.lake._pieces)
    if not values.leads:
        raise NothingToDraw("No lead has an HF-QRS at rest. The table 'exclusions' says why.")
    means = pl.concat(
        values.amplitudes(lead)
        .group_by("group")
        .agg(level.mean(), pl.col("raz").mean() * 100, median_uv=level.median(), n=pl.len())
        .with_columns(lead=pl.lit(lead))
        for lead in values.leads
    )
    means = pl.concat(of_group(means, group) for group in groups)
    means = means.join(places, on="lead")
    need_rows(means, NO_POSITION)
    groups = [group for group in groups if of_group(means, group).height]
    span = np.ptp(places["x", "y"].to_numpy(), axis=0)
    height_in = float(np.clip(1.7 * (span[1] or 1) / (span[0] or 1), 1.1, 2.0))
    margins: Row = {"left_in": 0.1, "right_in": 0.68, "below_in": 0.05}
    note = f"Circles: electrodes, as the layout places them. Crosses: not measured. {note}"
    made, all_axes = canvas.panels(
        lake, 3 * len(groups), 3, height_in, note=note, gaps_in=(0.62, 0.3), **margins
    )
    most_uv = max(*means["hfqrs_uv"], *means["median_uv"])
    scales = (
        ("hfqrs_uv", "Mean (µV)", "viridis", most_uv),
        ("median_uv", "Median (µV)", "viridis", most_uv),
        ("raz", "With a zone (%)", "magma_r", 100),
    )
    for place, axes in enumerate(all_axes):
        group, (column, label, colours, most) = groups[place // 3], scales[place % 3]
        own = of_group(means, group).sort("lead")
        drawn = _draw_map(axes, places, own, column, {"cmap": colours, "norm": Normalize(0, most)})
        if place % 3 == 0:
            axes.set_title(f"{lake.group_name(group, 40)} ({canvas.n_label(own['n'].to_list())})")
        canvas.add_colour_bar(made, axes, drawn, label)
    made.caption = (
        "Body-surface maps at rest: mean and median HF-QRS, and the share of patients with a "
        "reduced amplitude zone, interpolated between neighbouring electrodes."
    )
    return made


def _draw_map(
    axes: Axes, places: pl.DataFrame, own: pl.DataFrame, column: str, scale: Row
) -> Artist:
    points, values = own["x", "y"].to_numpy(), own[column].to_numpy().astype(float)
    on_torso = ~own["lead"].str.to_uppercase().is_in(LIMB_ELECTRODES).to_numpy()
    if (mesh := _mesh(points[on_torso], places["x", "y"].to_numpy())) and np.isfinite(values).all():
        bands = axes.tricontourf(
            mesh, values[on_torso], np.linspace(0, 1.0001 * scale["norm"].vmax, 21), **scale
        )
        bands.set(edgecolor="face", linewidth=0.3)  # or viewers show seams between them
    absent = places.join(own, on="lead", how="anti")
    axes.plot(absent["x"], absent["y"], color=GREY, marker="x", linestyle="")
    size = min(500 / places.height, 10)
    drawn = axes.scatter(
        points[:, 0], points[:, 1], size, values, edgecolor="#9a9a9a", linewidth=0.4, **scale
    )
    axes.set_aspect("equal", adjustable="datalim")
    axes.use_sticky_edges = False
    axes.margins(0.03)
    axes.set_axis_off()
    return drawn


def _mesh(points: np.ndarray, all_points: np.ndarray) -> Triangulation | None:
    """Join neighbouring electrodes, if they span an area."""
    if len(points) < 3 or np.linalg.matrix_rank(points - points[0]) < 2:
        return None
    mesh = Triangulation(*points.T)
    apart = np.sort(np.linalg.norm(all_points[:, None] - all_points, axis=2), axis=1)
    # An electrode of a grid has four neighbours, and the back's grid is often the coarser.
    spacing = np.quantile(apart[:, min(4, len(all_points) - 1)], 0.8)
    corners = points[mesh.triangles]
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    mesh.set_mask(longest > MAX_SIDE_SPACINGS * spacing)
    return mesh if (longest <= MAX_SIDE_SPACINGS * spacing).any() else None


@figure
def filters(lake: Reader, fs_hz: float | None = None) -> Plate:
    """Draw the response of each filter behind HF-QRS, as the run set it: Guillem's Figure 2.

    The default rate is the commonest one that is fast enough for the band.

    Parameters
    ----------
    lake
        A version of a lake, from ``cohort.open`` or ``cohort.run``.
    fs_hz
        The sampling rate in Hz.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, with its text in ``caption``.

    Examples
    --------
    >>> lake = cohort.open("surface/lake")
    >>> figure = cohort.plot.filters(lake, fs_hz=1000)
    """
    settings = lake.settings
    rates = lake.recordings["fs_hz"].drop_nulls().value_counts().sort("count", "fs_hz")["fs_hz"]
    fast = [r for r in ([fs_hz] if fs_hz else rates) if Band.of(settings.hfqrs, r).fits]
    if not fast:
        raise NothingToDraw(f"HF-QRS needs {2 * settings.hfqrs.high_hz:g} samples a second.")
    notched = collect(lake.table("raz").select(pl.col("notch_hz").drop_nulls().mode().min())).item()
    mains_hz = notched or 50.0
    frequency_hz, gains = filter_responses(settings, fast[-1], mains_hz)
    if not lake.has("raz"):
        del gains["envelope"]
    views = {
        "band": ("HF-QRS band", 0, 2 * settings.hfqrs.high_hz),
        "envelope": ("Envelope", 0, 3 * settings.raz.envelope_hz),
        "highpass": ("High-pass", 0, 5 * settings.hfqrs.highpass_hz),
        "notch": ("Mains notch", mains_hz - 10, mains_hz + 10),
    }
    note = f"At {fast[-1]:,g} samples a second."
    note += " Not stored: this release's filters, with the run's settings."
    made, all_axes = canvas.panels(lake, len(gains), 4, 1.3, note=note, gaps_in=(0.45, 0))
    for axes, (name, gain) in zip(all_axes, gains.items(), strict=True):
        title, low_hz, high_hz = views[name]
        axes.plot(frequency_hz, gain, color=RED if name == "band" else INK)
        axes.set(title=title, xlabel="Frequency (Hz)", ylim=(0, 1.05))
        axes.set_xlim(low_hz, min(high_hz, fast[-1] / 2))
    all_axes[0].set_ylabel("Amplitude gain")
    made.caption = "The filters' responses. Each is applied without a phase shift."
    return made
