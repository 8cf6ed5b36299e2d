"""Heart rate variability, and the modulation of QRS slopes that goes with it (Alcaine)."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np

from cohort.analyses.declare import Analysis, Inputs, Row, Span
from cohort.analyses.measures import MEASURES_ANALYSIS
from cohort.analyses.modulation.sinus import sinus_beats
from cohort.analyses.modulation.slope_series import choose_slopes
from cohort.kernels.arrays import Doubles
from cohort.kernels.modulation import timing
from cohort.kernels.modulation.resample import Sampled
from cohort.kernels.modulation.welch import Spectrum, Welch, coherence
from cohort.phases import STEADY_PHASES
from cohort.settings.modulation import ModulationSettings
from cohort.tables.beats import BEATS
from cohort.tables.declare import Table
from cohort.tables.modulation import HRV, MODULATION, MODULATION_SPECTRA, SERIES_NAMES, SLOPE_SERIES
from cohort.tables.rows import Rows
from cohort.tables.study import EXCLUSIONS

VLF_LOW_HZ = 0.003
#: Spectra are kept up to this multiple of the highest band edge.
KEPT_ABOVE_BANDS = 1.25
#: A series that varies less than this, in its own unit, is rounding error.
MIN_VARIATION = {"hrv": 1e-7, "upslope": 1e-3, "downslope": 1e-3}
_UNMEASURED = MODULATION.of_columns({"series": list(SERIES_NAMES)})


@dataclass
class _Findings:
    """The rows of one stretch, filled as far as it allows."""

    span: Span
    settings: ModulationSettings
    beats_s: float
    """The time from the first beat to the last."""
    hrv: Row = field(default_factory=dict)
    series: dict[str, Row] = field(default_factory=dict)
    curves: dict[str, dict[str, Doubles]] = field(default_factory=dict)
    exclusions: list[Row] = field(default_factory=list)

    def exclude(self, reason: str, detail: str, lead: str | None = None) -> None:
        if (row := self.span.exclusion(reason, detail, lead)) not in self.exclusions:
            self.exclusions.append(row)

    def lacks_time(self, what: str, needed_s: float, lead: str | None = None) -> None:
        if self.beats_s < needed_s + 1:
            detail = f"the beats span {self.beats_s:.0f} s, and more than {needed_s:g} s is needed"
            return self.exclude("too_short", f"No {what}: {detail}.")
        detail = (
            f"No {what}: no {needed_s:g} s are free of gaps over {self.settings.max_gap_s:g} s and "
            f"have at most {self.settings.max_interpolated:.0%} of their time across ectopic or "
            "unusable beats."
        )
        return self.exclude("interrupted", detail, lead)


def measure_modulation(inputs: Inputs) -> dict[Table, Rows]:
    """Measure HRV, and the spectra of HRV and of the QRS slopes, in one stretch.

    Notes
    -----
    Follows Alcaine and others. The slopes are those of the loop-projected lead, neither normalised
    nor smoothed, and HRV is the IPFM modulating signal. Departures: nothing is interpolated across
    a long gap, each coherence comes with its chance threshold, and a stretch that holds only half a
    Welch segment still gets its HF power.
    """
    beats, span, settings = inputs.tables[BEATS.name], inputs.span, inputs.settings.modulation
    time_s = beats["time_s"]
    inside = slice(time_s.searchsorted(span.start_s), time_s.searchsorted(span.end_s, "right"))
    time_s = time_s[inside]
    normal, episodes = sinus_beats(beats.take(inside))
    unbroken = ~np.isnan(beats["rr_ms"][inside][1:])
    nn, n_outliers = timing.normal_intervals(
        time_s, normal, unbroken, settings.max_gap_s, settings.outlier_sd
    )
    n_intervals = int(np.count_nonzero(nn))
    found = _Findings(span, settings, float(time_s[-1] - time_s[0]) if time_s.size else 0.0)
    found.exclusions += episodes
    found.hrv = {"n_intervals": n_intervals, "n_outliers": n_outliers}
    if n_intervals < settings.min_intervals:
        found.exclude(
            "too_few_beats",
            f"HRV and modulation need {settings.min_intervals} intervals between sinus beats, "
            f"and the stretch has {n_intervals}.",
        )
        return _tables(found)

    found.hrv |= timing.time_measures(1000 * (time_s[1:] - time_s[:-1]), nn)
    if "rmssd_ms" not in found.hrv:
        found.exclude("too_few_beats", "No RMSSD, pNN50, SD1 or SD2: too few NN intervals adjoin.")
    if found.beats_s < settings.segment_s / 2:
        found.lacks_time("band powers or coherence", settings.segment_s / 2)
        return _tables(found)

    grid_s = np.arange(time_s[0], time_s[-1], 1 / settings.resample_hz)
    intervals = timing.sinus_intervals(time_s, nn, settings.max_gap_s)
    hrv = _add_series(found, "hrv", timing.modulating_signal(intervals, grid_s))
    if hrv:
        _add_interval_powers(found, timing.tachogram_ms(intervals, grid_s))
    slopes = choose_slopes(inputs, beats["beat"][inside][normal])
    if slopes is None:
        found.exclude("no_slopes", "No lead has both QRS slopes in a usable beat.")
        return _tables(found)
    for name in SLOPE_SERIES:
        slope = _add_series(found, name, slopes.sampled(name, grid_s, settings), slopes.lead)
        if slope and hrv:
            _add_relation(found, name, slope, hrv)
    return _tables(found)


@cache
def _welch(settings: ModulationSettings, segment_s: float) -> Welch:
    length = round(segment_s * settings.resample_hz)
    step = length - int(settings.overlap * length)
    return Welch(settings.resample_hz, length, step, settings.max_interpolated)


def _powers(signal: Sampled, settings: ModulationSettings) -> tuple[Spectrum | None, Row]:
    """Return a spectrum and its band powers. Half-length segments resolve only the HF band."""
    bands_hz = {"hf": (settings.hf_low_hz, settings.hf_high_hz)}
    if spectrum := _welch(settings, settings.segment_s).spectrum(signal):
        bands_hz["mb"] = (settings.mb_low_hz, settings.mb_high_hz)
        bands_hz["lf"] = (settings.lf_low_hz, settings.hf_low_hz)
    elif not (spectrum := _welch(settings, settings.segment_s / 2).spectrum(signal)):
        return None, {}
    return spectrum, {name: spectrum.power(*band_hz) for name, band_hz in bands_hz.items()}


def _add_series(
    found: _Findings, name: str, signal: Sampled, lead: str | None = None
) -> Sampled | None:
    """Add a series' powers and spectrum. Return the signal if it has any."""
    settings, row = found.settings, found.series.setdefault(name, {"lead": lead})
    spectrum, powers = _powers(signal, settings)
    if spectrum is None:
        found.lacks_time(f"band powers or coherence of {name}", settings.segment_s / 2, lead)
        return None
    if spectrum.power(0, settings.resample_hz) ** 0.5 < MIN_VARIATION[name]:
        found.exclude("constant", f"No band powers or coherence: {name} does not vary.", lead)
        return None
    row |= {"p_mb": powers.get("mb"), "p_hf": powers["hf"], "n_segments": spectrum.starts.size}
    row["interpolated_share"] = spectrum.interpolated_share
    if "mb" in powers:
        row["hf_mb_ratio"] = powers["hf"] / powers["mb"]
    else:
        found.lacks_time("power below the HF band, ratio, α or coherence", settings.segment_s, lead)
    found.curves[name] = {"frequency_hz": spectrum.welch.frequency_hz, "density": spectrum.density}
    return signal


def _add_interval_powers(found: _Findings, tachogram_ms: Sampled) -> None:
    settings = found.settings
    _, powers = _powers(tachogram_ms, settings)
    found.series["hrv"] |= {"p_mb_ms2": powers.get("mb"), "p_hf_ms2": powers.get("hf")}
    found.hrv |= {"lf_ms2": powers.get("lf"), "hf_ms2": powers.get("hf")}
    if not powers:
        return found.lacks_time("powers in ms²", settings.segment_s / 2)
    if "lf" not in powers:
        return found.lacks_time(
            "power below the HF band, ratio, α or coherence", settings.segment_s
        )
    lf, hf = powers["lf"], powers["hf"]
    found.hrv |= {
        "lf_hf_ratio": lf / hf,
        "lf_nu": 100 * lf / (lf + hf),
        "hf_nu": 100 * hf / (lf + hf),
    }
    if not (slow := _welch(settings, settings.vlf_segment_s).spectrum(tachogram_ms)):
        return found.lacks_time("VLF or total power", settings.vlf_segment_s)
    vlf = slow.power(VLF_LOW_HZ, settings.lf_low_hz)
    found.hrv |= {"vlf_ms2": vlf, "total_ms2": vlf + lf + hf}


def _add_relation(found: _Findings, name: str, slope: Sampled, hrv: Sampled) -> None:
    """Add a slope's α, and its coherence with HRV over the segments that they share."""
    settings, row = found.settings, found.series[name]
    if "hf_mb_ratio" not in row or "hf_mb_ratio" not in found.series["hrv"]:
        return None
    row["alpha"] = row["hf_mb_ratio"] / found.series["hrv"]["hf_mb_ratio"]
    welch = _welch(settings, settings.segment_s)
    starts = welch.starts(slope, hrv)
    row["n_coherence_segments"] = starts.size
    if starts.size < 2:
        needed_s = (welch.length + welch.step) / welch.fs_hz
        return found.lacks_time("coherence", needed_s, row["lead"])
    curve = coherence(welch.transforms(slope, starts), welch.transforms(hrv, starts))
    bins = welch.bins(settings.mb_low_hz, settings.mb_high_hz)
    peak = bins[curve[bins].argmax()]
    row |= {"coherence_max": curve[peak], "coherence_hz": welch.frequency_hz[peak]}
    row["coherence_threshold"] = welch.chance_threshold(starts, bins, settings.chance_level)
    found.curves[name]["coherence"] = curve


def _tables(found: _Findings) -> dict[Table, Rows]:
    tables = {HRV: HRV.of_dicts([found.hrv]), MODULATION: _UNMEASURED}
    if found.series:
        rows = ({"series": name, **found.series.get(name, {})} for name in SERIES_NAMES)
        tables[MODULATION] = MODULATION.of_dicts(rows)
    if found.curves:
        tables[MODULATION_SPECTRA] = _spectra(found)
    if found.exclusions:
        tables[EXCLUSIONS] = EXCLUSIONS.of_dicts(found.exclusions)
    return tables


def _spectra(found: _Findings) -> Rows:
    top_hz = KEPT_ABOVE_BANDS * max(found.settings.hf_high_hz, found.settings.mb_high_hz)
    names, parts = [], []
    for name in (name for name in SERIES_NAMES if name in found.curves):
        curves = found.curves[name]
        kept = curves["frequency_hz"] <= top_hz
        columns = curves["frequency_hz"], curves["density"], curves.get("coherence", np.nan)
        parts.append(np.array(np.broadcast_arrays(*columns))[:, kept])
        names += [name] * parts[-1].shape[1]
    values = dict(zip(("frequency_hz", "density", "coherence"), np.hstack(parts), strict=True))
    return MODULATION_SPECTRA.of_columns({"series": names, **values})


MODULATION_ANALYSIS = Analysis(
    "modulation",
    2,
    measure_modulation,
    (MODULATION, HRV, MODULATION_SPECTRA),
    settings=("modulation",),
    needs=(MEASURES_ANALYSIS,),
    phases=STEADY_PHASES,
)
