"""Reads the cut-offs of a recorder's filters from the free text of a header."""

import math
import re

Filters = tuple[float | None, float | None]

_NUMBER = r"(\d{1,6}(?:[.,]\d{1,6})?|[.,]\d{1,6})"
_IS = r"(?:[ _-]?(?:filter|cut-?off))*\s{0,3}[:=]?\s{0,3}"
_HIGH, _LOW = r"hpf?|high[ _-]?pass|lff|low[ _-]?cut", r"lpf?|low[ _-]?pass|hff|high[ _-]?cut"
#: A number with another unit, or in a range, is no cut-off.
_UNIT = r"\s?(khz|hz|s(?:ec)?\b|(?=\s*$|\s*[;,]\s|\s+(?:hp|lp|n|notch)\b))"
_BAND = re.compile(
    rf"\b(?:band[ _-]?(?:pass|width)|bp|(?:pre)?filter(?:s|ed|ing)?){_IS}"
    rf"{_NUMBER}\s?(?:hz)?\s?(?:-|\u2013|to|\.\.|~)\s?{_NUMBER}\s?(k?hz)"
)
_TELLING = ("hz", "hp", "lp", "lff", "hff", "pass", "cut", "tc")
_REJECTING = re.compile(r"(?:notch|stop|reject)\W{0,3}$")


def stated_filters(text: str) -> Filters:
    """Return the high-pass and the low-pass in Hz. Of several, the narrowest band counts.

    It reads EDF's ``HP:0.5Hz LP:40Hz``, the same in words, a time constant and a band.
    """
    text = text.lower()
    if not any(word in text for word in _TELLING):  # spares searching a long medical history
        return None, None
    highpass_hz, lowpass_hz = _cutoffs(text, f"{_HIGH}|tc"), _cutoffs(text, _LOW)
    for band in _BAND.finditer(text) if "hz" in text else ():
        if not _REJECTING.search(text[max(band.start() - 10, 0) : band.start()]):
            highpass_hz.append(_hz(band[1], "hz"))
            lowpass_hz.append(_hz(band[2], band[3]))
    return (
        max(filter(None, highpass_hz), default=None),
        min(filter(None, lowpass_hz), default=None),
    )


def _cutoffs(text: str, names: str) -> list[float]:
    named_first = re.findall(rf"(?<![a-z])({names}){_IS}{_NUMBER}{_UNIT}", text)
    # A short name without a unit may be anything in a comment, such as total cholesterol.
    found = [_hz(number, unit) for name, number, unit in named_first if unit or name != "tc"]
    if found or "hz" not in text:
        return found
    named_last = re.findall(rf"{_NUMBER}\s?(k?hz)\s(?:{names})\b(?!{_IS}(?:[\d.]|dc|off|no))", text)
    return [_hz(number, unit) for number, unit in named_last]


def _hz(number: str, unit: str) -> float:
    value = float(number.replace(",", "."))
    if unit.startswith("s"):
        return round(1 / (2 * math.pi * value), 3) if value else 0.0
    return 1000 * value if unit == "khz" else value
