"""How names and numbers are written, in the page and in figures alike."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from cohort.report.index_names import INDEX_NAMES
from cohort.tables.outcomes import outcome_columns

MISSING = "–"
NOT_A_DEVICE = "Research software, not a medical device."
#: What ``summary`` writes.
SUMMARY_KEY = (
    "Mean ± SD, above the median [quartiles]. Where one patient alone puts the mean outside the "
    "others' 95% interval, a last line gives the mean without them."
)

#: XML, and so SVG, cannot hold these.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


class Lines(str):
    """A table's cell of several short lines."""


def index_name(index: str) -> str:
    return INDEX_NAMES.get(index, index)


def index_unit(index: str) -> str:
    # A power's unit is that of the slopes, followed by a remark that the heart rate's has none.
    unit, _, remark = getattr(outcome_columns().get(index), "unit", "").partition(";")
    return "" if remark and index.startswith("hrv_") else unit


def with_unit(text: str, index: str) -> str:
    return f"{text} ({unit})" if (unit := index_unit(index)) else text


def lead_name(lead: str) -> str:
    return "−aVR" if lead == "-aVR" else shortened(lead, 10)


def patient_name(patient: str, most: int = 40) -> str:
    prefix = "" if patient.casefold().startswith("patient") else "Patient "
    return prefix + shortened(patient, most)


def shortened(text: str, most: int) -> str:
    """Return one printable line. A long text loses its middle, as names differ at their ends."""
    text = _UNPRINTABLE.sub(" ", text)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-((most - 1) // 2) :]}"


def in_sentence(name: str) -> str:
    """Lower a name's first letter, unless it opens an abbreviation or is a wave's."""
    return name[0].lower() + name[1:] if name[1:2].islower() else name


def number(value: float | None, signed: bool = False, beside: float = 0.0) -> str:
    """Write three significant digits, or a whole number where that has more.

    Beside a larger number it gets as many decimals as that one, but keeps a digit of its own.
    """
    if value is None or not math.isfinite(value):
        return MISSING
    if value == 0:
        return "0"
    own, shared = (-int(f"{abs(v):.2e}".partition("e")[2]) for v in (value, beside or value))
    decimals = max(min(own, shared) + 2, own, 0)
    style = f",.{decimals}f" if decimals <= 8 else ".2e"
    return f"{value:{'+' if signed else ''}{style}}".replace("-", "−")


def written(value: str | float | None) -> str:
    """Write a count, a measured number or a text as a table's cell."""
    if isinstance(value, int):
        return f"{value:,}"
    return value if isinstance(value, str) else number(value)


def mean_sd(mean: float | None, sd: float | None) -> str:
    if mean is None or sd is None:
        return number(mean)
    return f"{number(mean, beside=sd)} ± {number(sd, beside=mean)}"


def median_quartiles(row: Mapping[str, Any], stem: str, suffix: str = "") -> str:
    median, low, high = (row[f"{stem}_{part}{suffix}"] for part in ("median", "q1", "q3"))
    if median is None:
        return MISSING
    largest = max(abs(low), abs(high))
    return "{} [{}, {}]".format(*(number(value, beside=largest) for value in (median, low, high)))


def mean_without(row: Mapping[str, Any], stem: str, suffix: str = "") -> str:
    """Write the mean without the patient who dominates it, or nothing if nobody does."""
    if (patient := row.get(f"{stem}_dominant")) is None:
        return ""
    mean = number(row[f"{stem}_mean_without{suffix}"], beside=row.get(f"{stem}_mean{suffix}") or 0)
    return f"{mean} without {shortened(patient, 16)}"


def summary(row: Mapping[str, Any], stem: str, suffix: str = "") -> Lines:
    """Write a table's mean with all that stands beside it, as ``SUMMARY_KEY`` says."""
    sd = row[f"{stem}_sd{suffix}"]
    lines = [mean_sd(row[f"{stem}_mean{suffix}"], sd)]
    if sd is not None and row[f"{stem}_median{suffix}"] is not None:
        lines += [median_quartiles(row, stem, suffix), mean_without(row, stem, suffix)]
    return Lines("\n".join(filter(None, lines)))


def interval(low: float | None, high: float | None) -> str:
    if low is None or high is None:
        return MISSING
    return f"{number(low, beside=high)} to {number(high, beside=low)}"


def percent(share: float | None) -> str:
    """Write a share so that a few never read as none, nor nearly all as all."""
    if share is None:
        return MISSING
    if 0 < share < 0.001:
        return "<0.1%"
    if 0.999 < share < 1:
        return ">99.9%"
    return f"{share:.1%}" if 0 < share < 0.1 or 0.99 < share < 1 else f"{share:.0%}"


def share_within(row: dict[str, float | None], name: str) -> str:
    """Write a table's share with the interval in its ``_low`` and ``_high`` columns."""
    low, high = row[f"{name}_low"], row[f"{name}_high"]
    return percent(row[name]) + ("" if low is None else f" ({percent(low)} to {percent(high)})")


def p_value(p: float | None) -> str:
    return MISSING if p is None else "<0.001" if p < 0.001 else f"{p:.3f}"


def p_cell(column: str) -> Callable[[Mapping[str, Any]], str]:
    return lambda row: p_value(row[column])


def duration(seconds: float | None) -> str:
    if seconds is None:
        return MISSING
    per_unit_s, unit = time_unit(seconds)
    return f"{number(seconds / per_unit_s)} {unit}"


def time_unit(span_s: float) -> tuple[float, str]:
    """Return the unit in which a span reads best, after its length in seconds."""
    return (1, "s") if span_s <= 1800 else (60, "min") if span_s <= 3 * 3600 else (3600, "h")


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(items[:-1]), *items[-1:])))


def spoken(code: str | None) -> str:
    """Turn a code such as ``too_short`` into words."""
    return (code or MISSING).replace("non_", "non-").replace("qs_", "QS_").replace("_", " ")


def lead_list(leads: str) -> str:
    """Write the leads of a row of the table ``regions``."""
    names = leads.split()
    return f"{len(names)} leads" if len(names) > 6 else ", ".join(names).replace("-aVR", "−aVR")
