"""Turns onset scores into alarms, under a threshold cross-validated on the controls."""

from typing import Any

import numpy as np
import polars as pl

from cohort.kernels.arrays import Doubles
from cohort.settings import Settings
from cohort.stats.declare import CohortInputs, CohortStatistic
from cohort.stats.indices import in_index_order
from cohort.stats.inference.folds import patient_folds
from cohort.stats.inference.intervals import patient_numbers, share_columns
from cohort.stats.occlusion.selection import counted, places_of
from cohort.stats.prediction.onset_scores import STEP_S
from cohort.stats.results import stacked
from cohort.tables.declare import Table
from cohort.tables.prediction import ONSET_ACCURACY, ONSET_SCORES, ONSETS
from cohort.tables.study import EXCLUSIONS

MIN_CONTROLS = 5


def detect_onsets(
    scores: pl.LazyFrame, settings: Settings | None = None
) -> dict[Table, pl.DataFrame]:
    """Return ``onsets`` and ``onset_accuracy`` for a table of ``onset_scores``.

    An occlusion is detected only if an alarm begins during it. One that was already sounding
    does not count, nor does one raised by reperfusion, and an occlusion without a score is a miss.
    """
    settings = settings or Settings()
    scores = counted(scores, settings.groups)
    if "recording" not in scores.collect_schema():
        scores = scores.with_columns(recording="episode")
    present = scores.select("index").unique().collect(engine="streaming")["index"]
    onsets, accuracies, exclusions = [], [], []
    for index in in_index_order(present):
        rows = scores.filter(pl.col("index") == index)
        episodes = _episodes(rows)
        if (n_controls := episodes["control_s"].count()) < MIN_CONTROLS:
            detail = (
                f"A threshold for {index} needs {MIN_CONTROLS} patients whose control is long "
                f"enough to score, and there are {n_controls}."
            )
            exclusions.append({"reason": "too_few_controls", "detail": detail})
            continue
        found, threshold = _cross_validate(episodes, _rises(rows, episodes), settings)
        found = found.drop("recording", "last_before_s")
        onsets.append(ONSETS.conform(found.with_columns(index=pl.lit(index))))
        accuracies.append({"index": index, "threshold": threshold} | _accuracy(found, settings))
    return {
        ONSETS: stacked(ONSETS, onsets),
        ONSET_ACCURACY: ONSET_ACCURACY.from_rows(accuracies),
        EXCLUSIONS: EXCLUSIONS.from_rows(exclusions),
    }


def lowest_threshold(score: Doubles, prior_score: Doubles, allowed: float) -> float:
    """Return the lowest threshold from which upward at most ``allowed`` alarms begin.

    A very low threshold also begins few alarms, because they never end, so search from the top.
    """
    levels = np.unique(np.concatenate([[0.0], score, prior_score]))
    begun, ended = (np.searchsorted(np.sort(x), levels, "right") for x in (prior_score, score))
    too_many = np.flatnonzero(begun - ended > allowed)
    return float(levels[too_many[-1] + 1 if too_many.size else -1])


def _episodes(scores: pl.LazyFrame) -> pl.DataFrame:
    """List the episodes. A patient's control counts once, with the first that has one."""
    steps = ((pl.col("part") == "control") & pl.col("score").is_not_null()).sum()
    last_before_s = pl.when(pl.col("part") == "before").then("time_s").max()
    episodes = scores.group_by("patient", "episode", "group", "recording").agg(
        steps=steps, last_before_s=last_before_s
    )
    scored = pl.col("steps") > 0
    counts = scored & (scored.cum_sum().over("patient") == 1)
    return (
        episodes.collect(engine="streaming")
        .sort("patient", pl.col("episode").str.len_bytes(), "episode")
        .with_columns(control_s=pl.when(counts).then(pl.col("steps") * STEP_S))
        .drop("steps")
    )


def _rises(scores: pl.LazyFrame, episodes: pl.DataFrame) -> pl.DataFrame:
    """Return the few rows at which some threshold would begin an alarm that counts."""
    shared = episodes.filter(pl.len().over("patient", "recording") > 1)["episode"]
    # What follows one occlusion precedes the next.
    counts = (pl.col("part") != "after") | pl.col("episode").is_in(shared.to_list())
    return (
        scores.with_columns(pl.col("prior_score").fill_null(0))
        .filter(pl.col("score") > pl.col("prior_score"), counts)
        .select("episode", "part", "time_s", "t_s", "score", "prior_score")
        .collect(engine="streaming")
    )


def _early_alarms(episodes: pl.DataFrame, alarms: pl.DataFrame) -> pl.DataFrame:
    """Count the alarms before each occlusion. Only a recording's first episode has them all."""
    in_recording = (
        alarms.filter(pl.col("part") != "control")
        .join(episodes, on="episode")
        .select("patient", "recording", "time_s")
        .unique()
    )
    return (
        episodes.join(in_recording, on=["patient", "recording"])
        .group_by("episode")
        .agg(early_alarms=(pl.col("time_s") <= pl.col("last_before_s")).sum())
    )


def _cross_validate(
    episodes: pl.DataFrame, rises: pl.DataFrame, settings: Settings
) -> tuple[pl.DataFrame, float]:
    """Return each episode's alarms under its fold's threshold, and the threshold from all."""
    owner = places_of(rises["episode"], episodes["episode"])
    score, prior = (rises[name].to_numpy().astype(float) for name in ("score", "prior_score"))
    hours = episodes["control_s"].fill_null(0).to_numpy() / 3600
    in_control = (rises["part"] == "control").to_numpy() & (hours[owner] > 0)

    def threshold(training: np.ndarray) -> float:
        used = in_control & training[owner]
        allowed = settings.onset.false_alarms_per_hour * hours[training].sum()
        return lowest_threshold(score[used], prior[used], allowed)

    patient = patient_numbers(episodes["patient"])
    rng = np.random.default_rng(settings.groups.seed)
    has_control = np.isin(patient, patient[hours > 0]).astype(np.int64)
    fold = patient_folds(patient, has_control, settings.onset.folds, rng)
    thresholds = np.array([threshold(fold != k) for k in range(fold.max() + 1)])[fold]

    during = pl.col("part") == "during"
    alarms = rises.filter((prior <= thresholds[owner]) & (thresholds[owner] < score))
    early = _early_alarms(episodes, alarms)
    alarms = alarms.group_by("episode").agg(
        alarm_s=pl.col("time_s").filter(during).min(),
        delay_s=pl.col("t_s").filter(during).min(),
        false_alarms=(pl.col("part") == "control").sum(),
    )
    alarms = alarms.join(early, on="episode", how="full", coalesce=True)
    found = episodes.join(alarms, on="episode", how="left", maintain_order="left").with_columns(
        pl.col("early_alarms").fill_null(0),
        pl.when(pl.col("control_s").is_not_null()).then(pl.col("false_alarms").fill_null(0)),
        detected=pl.col("alarm_s").is_not_null(),
        threshold=thresholds,
    )
    return found, threshold(np.ones(episodes.height, bool))


def _accuracy(found: pl.DataFrame, settings: Settings) -> dict[str, Any]:
    delay_s, false_alarms = (found[n].drop_nulls().to_numpy() for n in ("delay_s", "false_alarms"))
    hours = found["control_s"].drop_nulls().to_numpy().sum() / 3600
    row: dict[str, Any] = {
        "n": found.height,
        "delay_mean_s": delay_s.mean() if delay_s.size else None,
        "delay_median_s": np.median(delay_s) if delay_s.size else None,
        "n_early": (found["early_alarms"] > 0).sum(),
        "n_controls": false_alarms.size,
        "control_hours": hours,
        "false_alarms_per_hour": false_alarms.sum() / hours,
    }
    for name, share, n_patients in (
        ("sensitivity", delay_s.size / found.height, found["patient"].n_unique()),
        ("specificity", (false_alarms == 0).mean(), false_alarms.size),
    ):
        row |= share_columns(name, share, n_patients, settings.groups.confidence)
    return row


def _run(inputs: CohortInputs) -> dict[Table, pl.DataFrame]:
    return detect_onsets(inputs.stream(ONSET_SCORES.name), inputs.settings)


ONSET_DETECTOR = CohortStatistic(
    "onsets",
    1,
    _run,
    (ONSETS, ONSET_ACCURACY),
    reads=(ONSET_SCORES,),
    settings=("onset", "groups.episodes", "groups.confidence", "groups.seed"),
)
