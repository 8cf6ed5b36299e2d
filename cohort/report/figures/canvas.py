"""What all figures share: style, colours, and a layout in inches that needs no layout engine."""

import io
import math
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache, wraps
from itertools import pairwise
from typing import Any, Concatenate, ParamSpec

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path
from matplotlib.ticker import MaxNLocator

from cohort.lake.snapshot import Snapshot
from cohort.leads import in_profile_order
from cohort.report.reader import Group, Reader, by_name, chosen
from cohort.report.wording import lead_name
from cohort.stats.indices import profile_leads

P = ParamSpec("P")

#: A journal's two columns, 180 mm.
WIDTH_IN = 7.09
LINE_IN = 0.16
LEAD_PT = 6.5
INK, GREY, PALE = "#1a1a1a", "#6f6f6f", "#e3e3e3"
#: Okabe and Ito's colours, which people with any common colour blindness can tell apart.
COLOURS = BLUE, RED, GREEN, PINK, AMBER, SKY, _ = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"),
    INK,
)
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "<", ">", "*")
SIMULATED = "Simulated data"

_STYLE: dict[Any, Any] = {
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Arial", "Helvetica"],
    "font.size": 7.5,
    "text.color": INK,
    # A dollar sign in a name is not mathematics.
    "text.parse_math": False,
    "text.usetex": False,
    "axes.titlesize": 8,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titlepad": 4,
    # A fixed place spares each draw the measuring of every label.
    "axes.titley": 1.0,
    "axes.labelpad": 3,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    **{f"{axis}tick.labelsize": 7 for axis in "xy"},
    **{f"{axis}tick.major.size": 2.5 for axis in "xy"},
    **{f"{axis}tick.major.width": 0.6 for axis in "xy"},
    **{f"{axis}tick.major.pad": 2 for axis in "xy"},
    "lines.linewidth": 1.1,
    "lines.markersize": 3.2,
    "lines.markeredgewidth": 0.6,
    "legend.frameon": False,
    "legend.columnspacing": 1.4,
    "legend.labelspacing": 0.4,
    "path.simplify_threshold": 0.15,
    # Journals ask for text that stays text, and refuse Type 3 fonts.
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
    "svg.hashsalt": "cohort",
}


@contextmanager
def _styled() -> Iterator[None]:
    with mpl.rc_context(_STYLE):
        yield


class Plate(Figure):
    """A figure that keeps its style when it is saved, and shows in a notebook without pyplot."""

    caption = ""
    """What the figure shows, in sentences for a paper."""

    def draw(self, renderer: Any) -> None:
        with _styled():  # ticks are made only now
            super().draw(renderer)

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with _styled():
            super().savefig(*args, **{"dpi": 300, **kwargs})

    def as_bytes(self, file_format: str, dpi: int = 300) -> bytes:
        """Return the figure as a file without a date, so that equal figures give equal files."""
        undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(file_format)
        file = io.BytesIO()
        with warnings.catch_warnings():
            if file_format == "svg":  # its viewer finds a font for each script
                warnings.filterwarnings("ignore", "Glyph .* missing")
            self.savefig(file, format=file_format, dpi=dpi, metadata=undated)
        return file.getvalue()

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return self.as_bytes("png", 200), {"width": round(100 * self.get_figwidth())}


def figure(
    draw: Callable[Concatenate[Reader, P], Plate],
) -> Callable[Concatenate[Snapshot | Reader, P], Plate]:
    """Declare a function of ``cohort.plot``. It takes a lake, and draws in our own style."""

    @wraps(draw)
    def styled(lake: Snapshot | Reader, *args: P.args, **kwargs: P.kwargs) -> Plate:
        if not isinstance(lake, Snapshot | Reader):
            raise TypeError(f"{draw.__name__} needs a lake from cohort.open, not {lake!r}.")
        defaults: dict[Any, Any] = {k: v for k, v in mpl.rcParamsDefault.items() if k != "backend"}
        with mpl.rc_context({**defaults, **_STYLE}):
            return draw(lake if isinstance(lake, Reader) else Reader(lake), *args, **kwargs)

    styled.__annotations__ = {**draw.__annotations__, "lake": "cohort.Lake"}
    styled.__dict__["declared_as"] = draw.__name__
    return styled


def plate(
    lake: Reader, height_in: float, keys: Sequence[Artist] = (), note: str = ""
) -> tuple[Plate, float]:
    """Return a figure with a legend above and a note below, and where the room between starts."""
    columns = _legend_columns([str(key.get_label()) for key in keys])
    head_in = math.ceil(len(keys) / columns) * LINE_IN + 0.06
    lines = textwrap.wrap(note, 108)
    foot_in = max(len(lines), lake.simulated) * 0.13 + 0.04
    total_in = head_in + height_in + foot_in
    made = Plate((WIDTH_IN, total_in))
    if keys:
        made.legend(handles=keys, loc="upper center", ncols=columns, borderaxespad=0.1)
    if lines:
        made.text(0.005, 0.03 / total_in, "\n".join(lines), size=6.5, color=GREY, va="bottom")
    if lake.simulated:
        made.text(0.995, 0.03 / total_in, SIMULATED, weight="bold", ha="right", va="bottom")
    return made, foot_in


def _legend_columns(labels: list[str]) -> int:
    """Return the most columns in which the labels fit across the figure."""
    widths_in = np.array([text_width_in(label) + 0.46 for label in labels])
    for rows in range(1, len(labels)):
        columns = math.ceil(len(labels) / rows)
        if sum(column.max() for column in np.array_split(widths_in, columns)) <= WIDTH_IN:
            return columns
    return 1


@lru_cache(maxsize=4096)
def text_width_in(text: str, size_pt: float = 7.5) -> float:
    font = FontProperties(family="DejaVu Sans", size=size_pt)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        return text_to_path.get_text_width_height_descent(text, font, ismath=False)[0] / 72


class _TicksInView(MaxNLocator):
    """Leaves out the tick beyond each end, which costs as much to make as one that shows."""

    def __init__(self, most: int) -> None:
        super().__init__(most, steps=(1, 2, 5, 10))

    def tick_values(self, vmin: float, vmax: float) -> Any:
        ticks, (low, high) = np.asarray(super().tick_values(vmin, vmax)), sorted((vmin, vmax))
        slack = 1e-9 * (high - low)
        return ticks[(ticks >= low - slack) & (ticks <= high + slack)]


def add_axes(made: Plate, left: float, bottom: float, width: float, height: float) -> Axes:
    """Add axes at a place given in inches."""
    across, up = made.get_size_inches()
    axes = made.add_axes((left / across, bottom / up, width / across, height / up))
    axes.xaxis.set_major_locator(_TicksInView(max(round(width / 0.42), 4)))
    axes.yaxis.set_major_locator(_TicksInView(max(round(height / 0.24), 3)))
    return axes


def panels(
    lake: Reader,
    count: int,
    columns: int,
    height_in: float,
    keys: Sequence[Artist] = (),
    note: str = "",
    *,
    left_in: float = 0.62,
    right_in: float = 0.14,
    below_in: float = 0.4,
    gaps_in: tuple[float, float] = (0.68, 0.62),
) -> tuple[Plate, list[Axes]]:
    """Return a figure and its equal panels, row after row."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    width_in = (WIDTH_IN - left_in - right_in - (columns - 1) * gaps_in[0]) / columns
    step_in = height_in + gaps_in[1]
    made, foot_in = plate(lake, below_in + rows * step_in - gaps_in[1] + 0.2, keys, note)
    places = (divmod(panel, columns) for panel in range(count))
    return made, [
        add_axes(
            made,
            left_in + column * (width_in + gaps_in[0]),
            foot_in + below_in + (rows - 1 - row) * step_in,
            width_in,
            height_in,
        )
        for row, column in places
    ]


def lead_panels(
    lake: Reader,
    leads: Sequence[str],
    labels: tuple[str, str],
    keys: Sequence[Artist],
    note: str = "",
) -> tuple[Plate, list[Axes]]:
    """Return a panel for each lead. Only the lowest get x labels, so give all the same limits."""
    columns = min(len(leads), 3 if len(leads) in (3, 5, 6, 9) else 4)
    height_in = 0.95 if len(leads) > 4 else 1.7
    made, all_axes = panels(lake, len(leads), columns, height_in, keys, note, gaps_in=(0.42, 0.32))
    for place, (axes, lead) in enumerate(zip(all_axes, leads, strict=True)):
        axes.set_title(lead_name(lead))
        if place + columns >= len(leads):
            axes.set_xlabel(labels[0])
        else:
            axes.tick_params(labelbottom=False)
        if place % columns == 0:
            axes.set_ylabel(labels[1])
    return made, all_axes


def key(label: str, **style: Any) -> Line2D:
    return Line2D([], [], label=label, **style)


def group_style(lake: Reader, group: Group) -> dict[str, Any]:
    """Return a group's colour and marker, which are the same in every figure of a lake."""
    if group is None:
        return {"color": BLUE if lake.groups == [None] else GREY, "marker": "h"}
    order = by_name(lake.groups[: len(COLOURS)]) + lake.groups[len(COLOURS) :]
    place = order.index(group)
    return {"color": COLOURS[place % len(COLOURS)], "marker": MARKERS[place % len(MARKERS)]}


def group_key(lake: Reader, group: Group, counts: Sequence[int], more: str = "") -> Line2D:
    return key(
        f"{lake.group_name(group, 28)}{more} ({n_label(counts)})", **group_style(lake, group)
    )


def n_label(counts: Sequence[int]) -> str:
    """Write n, or its range where leads or indices differ in it."""
    low, high = min(filter(None, counts), default=0), max(counts, default=0)
    return f"n = {high:,}" if low == high else f"n = {low:,}–{high:,}"


def some_leads(known: Sequence[str], wanted: Sequence[str] | None, most: int = 12) -> list[str]:
    """Return the wanted leads, else the papers' twelve, else some spread evenly over all."""
    if wanted is not None:
        return chosen(wanted, in_profile_order(known), "lead")
    leads = profile_leads(known)
    if "aVR" in known and not {"aVR", "-aVR"}.intersection(leads):  # as on the median beat
        leads = ["aVR" if x == "-aVR" else x for x in profile_leads([*known, "-aVR"])]
    if len(leads) <= most:
        return leads
    return [leads[place * len(leads) // most] for place in range(most)]


def label_leads(axes: Axes, leads: Sequence[str]) -> None:
    """Name the leads along x: as many as fit, upright if they are long."""
    width_in = axes.get_position().width * WIDTH_IN
    names = [lead_name(lead) for lead in leads]
    widths_in = [text_width_in(name, LEAD_PT) for name in names]
    fits = all((a + b) / 2 + 0.02 < width_in / len(names) for a, b in pairwise(widths_in))
    step = 1 if fits else math.ceil(len(names) * 0.13 / width_in)
    axes.tick_params("x", labelsize=LEAD_PT, labelrotation=0 if fits else 90)
    axes.set_xticks(range(0, len(names), step), names[::step])
    axes.set_xlim(-0.6, len(names) - 0.4)


def room_for_leads_in(leads: Sequence[str]) -> float:
    return 0.12 + max(text_width_in(lead_name(lead)) for lead in leads)


def zero_line(axes: Axes) -> None:
    axes.axhline(0, color=GREY, linewidth=0.5, zorder=1)


def add_colour_bar(made: Plate, beside: Axes, drawn: Any, label: str) -> None:
    box, (across, up) = beside.get_position(), made.get_size_inches()
    axes = add_axes(made, box.x1 * across + 0.08, box.y0 * up, 0.09, box.height * up)
    bar = made.colorbar(drawn, cax=axes, label=label, ticks=MaxNLocator(4))
    bar.outline.set_linewidth(0.5)
