"""Turns a file's channels into a recording's: named leads in µV, and the rest as they are."""

import re
from collections.abc import Callable
from functools import lru_cache

from cohort.errors import RecordingError, some_of
from cohort.recording import MICROVOLT, Channel, Scale
from cohort.settings.files import FileSettings
from cohort.sources.signals.declare import StoredChannel
from cohort.sources.signals.lead_names import is_standard, standard_leads
from cohort.sources.signals.montages import ambiguous_head_labels, is_eeg_or_eog, is_vest
from cohort.sources.signals.units import microvolts_per

_NOT_ECG = re.compile(
    r"eeg|eog|emg|(?<![a-z])(?:"
    r"(?:status|trig|marker|event|annot|label|resp|pleth|press|temp|thor|abdo|airflow|flow|snor|nasal"
    r"|pulse|accel|gyro|posit|batter|sync|sound|impedance|heart.?rate|spo2|sao2|svo2|etco2"
    r"|chin|submental|tibial|masseter|therm|cannula|effort|photic)"
    r"|(?:abp|art|nibp|bp|cvp|pap|icp|lap|rap|lvp|ppg|pcg|co2|o2|hr|rr|eda|gsr|acc|erg|stim|sti|id"
    r"|counter|eye|ecog|meg|egg|ehg|abd|tho|cpap|ptaf|mic)(?![a-z]))"
)
_OTHER_UNITS = re.compile(
    r"mmhg|cmh2o|k?pa|mbar|%|bpm|k?ohms?|deg\w*|°?c|m?g|m?s|hz|m?l(/\w+)?|m/s.*|boolean"
)
#: No amplifier has a step or an offset outside this range, so such a header is faulty.
PLAUSIBLE_STEP_UV = (1e-9, 1e12)


def describe_channels(
    stored: list[StoredChannel],
    given_unit: str | None,
    settings: FileSettings,
    warn: Callable[[str], None],
) -> tuple[Channel, ...]:
    """Name and calibrate all channels of a recording. ``given_unit`` is the manifest's."""
    channels, warnings = _described(tuple(stored), given_unit, settings)
    for warning in warnings:
        warn(warning)
    return channels


@lru_cache(maxsize=64)  # an archive's recordings share a few sets of channels
def _described(
    stored: tuple[StoredChannel, ...], given_unit: str | None, settings: FileSettings
) -> tuple[tuple[Channel, ...], list[str]]:
    warnings: list[str] = []
    warn = warnings.append
    leads = standard_leads([channel.label for channel in stored], settings.lead_names)
    ignored = {label.casefold() for label in settings.ignore_channels}
    chosen = {pair.rpartition("=")[2].strip() for pair in settings.lead_names}
    in_vest, ambiguous = _montage(tuple(leads))
    skipped = [lead for lead in ambiguous if lead not in chosen]
    if skipped:
        warn(
            f"Stored and not analysed, as the other labels show an EEG or a sleep study: "
            f"{some_of(skipped)}. To analyse one, set files.lead_names={skipped[0]}={skipped[0]}."
        )
    channels, unknown = [], []
    for channel, lead in zip(stored, leads, strict=True):
        may_be_ecg = (
            channel.usable
            and _may_be_ecg(lead, channel.unit, in_vest)
            and lead not in skipped
            and ignored.isdisjoint((channel.label.strip().casefold(), lead.casefold()))
        )
        factor = _factor(channel, given_unit if may_be_ecg else None)
        if may_be_ecg and factor is None:
            unknown.append(f"{lead} ({channel.unit!r})")
        channels.append(_calibrated(channel, lead, factor, may_be_ecg))
    _report_unanalysed(channels, unknown, warn)
    if accented := [c.label for c in stored if not c.label.isascii()]:
        warn(f"Labels are not plain ASCII, so check how they were read: {', '.join(accented)}.")
    return tuple(channels), warnings


@lru_cache(maxsize=4096)
def _may_be_ecg(lead: str, unit: str, in_vest: bool) -> bool:
    if _OTHER_UNITS.fullmatch(unit.strip().lower()):
        return False
    if is_standard(lead) or (in_vest and lead == "O2"):  # elsewhere, O2 is oxygen or the scalp
        return True
    return not (_NOT_ECG.search(lead.lower()) or is_eeg_or_eog(lead))


@lru_cache(maxsize=1024)
def _montage(leads: tuple[str, ...]) -> tuple[bool, list[str]]:
    return is_vest(leads), ambiguous_head_labels(leads)


def _factor(channel: StoredChannel, given_unit: str | None) -> float | None:
    """Return µV per unit of the channel. The manifest's unit applies if the file has none."""
    stated = microvolts_per(channel.unit)
    given = microvolts_per(given_unit) if given_unit else None
    if stated and given and stated != given:
        raise RecordingError(
            f"the file has {channel.label} in {channel.unit}, but the manifest says {given_unit}. "
            "Correct whichever is wrong."
        )
    return stated or given


def _calibrated(channel: StoredChannel, lead: str, factor: float | None, is_ecg: bool) -> Channel:
    if factor is None:
        return Channel(channel.label, lead, channel.unit, channel.scales, is_ecg=False)
    # Rounding makes one gain the same number, whether the file states it in µV, mV or V.
    scales = tuple(
        Scale(float(f"{scale.step * factor:.14g}"), scale.baseline, scale.start)
        for scale in channel.scales
    )
    least, most = PLAUSIBLE_STEP_UV
    for scale in scales if is_ecg else ():
        if not (least <= abs(scale.step) <= most and abs(scale.baseline * scale.step) <= most):
            raise RecordingError(
                f"one count of {lead} is {scale.step:g} µV from a baseline of {scale.baseline:g}, "
                "which no ECG has. Correct the header."
            )
    return Channel(
        channel.label, lead, MICROVOLT, scales, is_ecg, channel.highpass_hz, channel.lowpass_hz
    )


def _report_unanalysed(
    channels: list[Channel], unknown: list[str], warn: Callable[[str], None]
) -> None:
    has_ecg = any(channel.is_ecg for channel in channels)
    if unknown:
        message = (
            f"no known unit of voltage is stated for {', '.join(unknown)}, and none is guessed. "
            "Give uV, mV or V in the header, or in the manifest's unit column."
        )
        if not has_ecg:
            raise RecordingError(message)
        warn(f"Stored and not analysed: {message}")
    elif not has_ecg:
        labels = ", ".join(channel.lead for channel in channels)
        warn(f"No channel is an ECG lead: {labels}. If one is, name it in files.lead_names.")
