"""The indices in a reader's words."""

from cohort.tables.findings import FINDING_NAMES
from cohort.tables.outcomes import outcomes_of
from cohort.tables.resting import RESTING_LEADS

_NAMES = {
    "st_j60_uv": "ST level",
    "r_amp_uv": "R amplitude",
    "s_amp_uv": "S amplitude",
    "t_amp_uv": "T amplitude",
    "upslope_uv_ms": "Upslope",
    "downslope_uv_ms": "Downslope",
    "qrs_ms": "QRS duration",
    "rate_bpm": "Rate",
    "p_ms": "P duration",
    **{
        f"qtc_{x.lower()}_ms": f"QTc, {x}" for x in ("Bazett", "Fridericia", "Framingham", "Hodges")
    },
    **{f"{wave.lower()}_axis_deg": f"{wave} axis" for wave in ("P", "QRS", "T")},
    "sokolow_lyon_mv": "Sokolow-Lyon voltage",
    "cornell_mv": "Cornell voltage",
    "qrst_peak_angle_deg": "QRS-T angle, peaks",
    "qrst_area_angle_deg": "QRS-T angle, areas",
    "gradient_mv_ms": "Ventricular gradient",
    **FINDING_NAMES,
    "r_angle_deg": "R angle",
    "up_angle_deg": "Upstroke angle",
    "down_angle_deg": "Downstroke angle",
    "hfqrs_uv": "HF-QRS",
    "q_amp_uv": "Q amplitude",
    "r_prime_amp_uv": "R′ amplitude",
    "terminal_slope_uv_ms": "Terminal upslope",
    "st_j_uv": "ST level at J",
    "st_j80_uv": "ST level at J + 80 ms",
    "st_slope_uv_ms": "ST slope",
    "st_adaptive_uv": "ST level, rate-adapted",
    "pr_ms": "PR interval",
    "qt_ms": "QT interval",
    "heart_rate_bpm": "Heart rate",
    "sdnn_ms": "SDNN",
    "rmssd_ms": "RMSSD",
    "pnn50_percent": "pNN50",
    "lf_ms2": "LF power",
    "hf_ms2": "HF power",
    "lf_hf_ratio": "LF/HF",
    "mean_nn_ms": "Mean NN interval",
    "sd1_ms": "Poincaré SD1",
    "sd2_ms": "Poincaré SD2",
    "vlf_ms2": "VLF power",
    "total_ms2": "Total power",
    "lf_nu": "LF power, normalised",
    "hf_nu": "HF power, normalised",
    **{f"gradient_{axis.lower()}_mv_ms": f"Ventricular gradient, {axis}" for axis in "XYZ"},
    "exercise_peak_bpm": "Peak rate",
    "exercise_rate_recovery_bpm": "Rate recovery",
    "exercise_standard_positive": "Positive exercise test",
    "exercise_added_depression_uv": "Added ST depression",
    "exercise_st_hr_index_uv_bpm": "ST/HR index",
    "exercise_st_hr_slope_uv_bpm": "ST/HR slope",
    "exercise_hysteresis_uv": "ST/HR hysteresis",
    "st_episodes_per_h": "ST episodes",
    "st_minutes_per_h": "Time in ST episodes",
    "st_area_per_h": "Area of ST episodes",
}
_ONLY_OF_MEDIAN_BEAT = {
    "qrs_max_uv": "QRS maximum",
    "qrs_min_uv": "QRS minimum",
    "t_max_uv": "T maximum",
    "t_min_uv": "T minimum",
    "q_ms": "Q duration",
    "r_ms": "R duration",
    "s_ms": "S duration",
    "r_prime_ms": "R′ duration",
    **{f"{wave.lower()}_area_uv_ms": f"{wave} area" for wave in ("P", "QRS", "T")},
    "n_notches": "QRS notches",
    "fragmented": "Fragmented QRS",
}
_SERIES = {"upslope": "Upslope", "downslope": "Downslope", "hrv": "HRV"}
_OF_SPECTRUM = {
    "p_mb": "MB power",
    "p_hf": "HF power",
    "hf_mb_ratio": "HF/MB",
    "alpha": "α",
    "p_mb_ms2": "MB power of NN",
    "p_hf_ms2": "HF power of NN",
    "coherence_max": "coherence",
}

INDEX_NAMES = {
    **_NAMES,
    **{
        index: f"{(_NAMES | _ONLY_OF_MEDIAN_BEAT)[column]}, median beat"
        for index, column in outcomes_of(RESTING_LEADS)[None].items()
    },
    **{
        f"{series}_{x}": f"{whose} {name}"
        for series, whose in _SERIES.items()
        for x, name in _OF_SPECTRUM.items()
    },
}
