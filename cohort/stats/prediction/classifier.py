"""Names the occluded artery, or any other group, from the shape of the Δ profile."""

from collections.abc import Iterator
from itertools import compress, product
from typing import Any

import numpy as np
import polars as pl

from cohort.errors import JobError
from cohort.kernels.arrays import Doubles
from cohort.leads import in_profile_order
from cohort.settings import Settings
from cohort.stats.declare import CohortInputs, CohortStatistic
from cohort.stats.indices import profile_leads, unknown_indices
from cohort.stats.inference.folds import patient_folds
from cohort.stats.inference.intervals import patient_numbers, share_columns
from cohort.stats.occlusion.selection import counted, grid_step_s, places_of
from cohort.stats.prediction.discriminant import Labels, fit_model, probabilities
from cohort.stats.prediction.features import TERMS, Features, read_features
from cohort.stats.results import no_rows, stacked
from cohort.tables.declare import Table
from cohort.tables.occlusion import CHANGES
from cohort.tables.prediction import (
    CLASSIFIER_ACCURACY,
    CLASSIFIER_CONFUSION,
    CLASSIFIER_MODEL,
    CLASSIFIER_PREDICTIONS,
)
from cohort.tables.study import EXCLUSIONS

#: A body-surface map is thinned evenly to this many leads, to keep the model small.
MAX_LEADS = 16
#: ``apply_classifier`` reads this many episodes at once.
EPISODES_AT_ONCE = 2000

_IDENTITY = ("patient", "episode", "group")


def train_classifier(
    changes: pl.LazyFrame, settings: Settings | None = None
) -> dict[Table, pl.DataFrame]:
    """Return the classifier's cross-validated scores, and its model for the whole cohort.

    Folds hold whole patients, and every choice of features and shrinkage is made again inside
    each training set. Episodes without a group are not trained on.
    """
    settings = settings or Settings()
    ends = counted(changes, settings.groups).filter("is_end", pl.col("delta").is_not_null())
    ends = ends.filter(pl.col("index").is_in(settings.classifier.indices))
    names = ends.select("index", "lead").unique().collect(engine="streaming")
    indices = [i for i in dict.fromkeys(settings.classifier.indices) if i in names["index"]]
    notes = unknown_indices(settings.classifier.indices, indices, "classifier.indices")
    if not indices:
        detail = "No episode has a Δ of an index in classifier.indices."
        return no_rows("no_index", detail, notes)
    leads = profile_leads(names["lead"].to_list())
    leads = leads[:: -(-len(leads) // MAX_LEADS)]
    episodes, left_out = _training_episodes(ends, indices[0], leads, settings)
    exclusions = EXCLUSIONS.from_rows(notes + left_out)
    if episodes.is_empty():
        return {EXCLUSIONS: exclusions}

    features = read_features(changes, episodes, indices, leads, grid_step_s(changes))
    groups = sorted(episodes["group"].unique())
    label = places_of(episodes["group"], groups)
    patient = patient_numbers(episodes["patient"])
    rng = np.random.default_rng(settings.groups.seed)
    weights = fit_model(features.profiles[:, -1].astype(float), label, patient, len(groups), rng)
    held_out = _cross_validate(features, label, patient, settings, rng)
    predicted = held_out.argmax(axis=-1)
    return {
        CLASSIFIER_ACCURACY: CLASSIFIER_ACCURACY.from_rows(
            _accuracies(features, predicted == label[:, None], label, patient, settings)
        ),
        CLASSIFIER_CONFUSION: _confusion(predicted[..., -1], label, groups),
        CLASSIFIER_PREDICTIONS: _predictions(episodes, held_out[:, :, -1].mean(axis=0), groups),
        CLASSIFIER_MODEL: _model_rows(weights, groups, indices, leads),
        EXCLUSIONS: exclusions,
    }


def apply_classifier(model: pl.DataFrame | pl.LazyFrame, changes: pl.LazyFrame) -> pl.DataFrame:
    """Classify episodes by their occluded artery with a model from another study.

    An episode that lacks an index which the model weighs, or half of its leads, gets null. The
    model's own patients will score too well.

    Parameters
    ----------
    model
        A lake's table ``classifier_model``.
    changes
        The table ``changes`` of the episodes to classify.

    Returns
    -------
    polars.DataFrame
        The columns of ``classifier_predictions``.

    Examples
    --------
    >>> lake = cohort.open("out/lake")
    >>> found = cohort.apply_classifier(lake.table("classifier_model"), lake.table("changes"))
    >>> found["episode"].n_unique()
    12
    """
    rows = model.lazy().collect()
    if rows.is_empty():
        raise JobError("The model has no rows. Table exclusions says why none was trained.")
    intercepts = rows.filter(term="intercept").sort("group")
    slopes = rows.filter(pl.col("term") != "intercept")
    groups, leads = intercepts["group"].to_list(), in_profile_order(slopes["lead"])
    indices = sorted(slopes["index"].unique())
    weights = np.zeros((len(TERMS), len(indices), len(leads), len(groups)))
    axes = {"term": list(TERMS), "index": indices, "lead": leads, "group": groups}
    places = tuple(places_of(slopes[name], known) for name, known in axes.items())
    weights[places] = slopes["coefficient"].to_numpy()
    weights = np.vstack([intercepts["coefficient"], weights.reshape(-1, len(groups))])

    episodes = changes.select(_IDENTITY).unique().collect(engine="streaming").sort(_IDENTITY)
    step_s, parts = grid_step_s(changes), []
    for chunk in episodes.iter_slices(EPISODES_AT_ONCE):
        features = read_features(changes, chunk, indices, leads, step_s)
        probability = probabilities(weights, features.profiles[:, -1].reshape(chunk.height, -1))
        probability[~features.known[:, -1].all(axis=-1)] = np.nan
        parts.append(_predictions(chunk, probability, groups))
    return stacked(CLASSIFIER_PREDICTIONS, parts)


def _training_episodes(
    ends: pl.LazyFrame, index: str, leads: list[str], settings: Settings
) -> tuple[pl.DataFrame, list[dict[str, str]]]:
    """Return the episodes to train on, and the exclusions that account for the others."""
    least, most = settings.classifier.min_patients, settings.classifier.max_patients
    n_leads = ((pl.col("index") == index) & pl.col("lead").is_in(leads)).sum()
    everyone = ends.group_by(_IDENTITY).agg(n_leads=n_leads).collect(engine="streaming")
    usable = everyone.filter(2 * pl.col("n_leads") >= len(leads), pl.col("group").is_not_null())
    notes, n_unusable = [], everyone.height - usable.height
    if (patients := usable["patient"].unique().sort()).len() > most:
        drawn = np.random.default_rng(settings.groups.seed).permutation(patients.len())[:most]
        usable = usable.filter(pl.col("patient").is_in(patients.gather(drawn).to_list()))
        detail = f"{most} of {patients.len()} patients were drawn (classifier.max_patients)."
        notes.append({"reason": "sampled", "detail": detail})
    kept = usable.filter(pl.col("patient").n_unique().over("group") >= least)
    if kept["group"].n_unique() < 2:
        detail = f"The classifier needs two groups of {least} patients (classifier.min_patients)."
        return kept.clear(), [{"reason": "too_few_groups", "detail": detail}]
    if n_left_out := n_unusable + usable.height - kept.height:
        detail = (
            f"{n_left_out} of {everyone.height} episodes are left out. Each needs a group of at "
            f"least {least} patients, and a Δ of {index} in half of the leads."
        )
        notes.append({"reason": "episodes_left_out", "detail": detail})
    return kept.select(_IDENTITY).sort(_IDENTITY), notes


def _cross_validate(
    features: Features, label: Labels, patient: Labels, settings: Settings, rng: np.random.Generator
) -> Doubles:
    """Return (repeat, episode, time, group) probabilities, from models fitted at the end."""
    ends, n_groups = features.profiles[:, -1].astype(float), int(label.max()) + 1
    flat = features.profiles.reshape(*features.known.shape[:2], -1)
    held_out = np.empty((settings.classifier.repeats, *features.known.shape[:2], n_groups))
    for probability in held_out:
        fold = patient_folds(patient, label, settings.classifier.folds, rng)
        for held in (fold == k for k in np.unique(fold)):
            weights = fit_model(ends[~held], label[~held], patient[~held], n_groups, rng)
            probability[held] = probabilities(weights, flat[held])
    return held_out


def _accuracies(
    features: Features, right: np.ndarray, label: Labels, patient: Labels, settings: Settings
) -> Iterator[dict[str, Any]]:
    for time, t_s in enumerate([*features.times_s, None]):
        rows = features.known[:, time, 0]
        if not rows.any():
            continue
        hits, truth = right[:, rows, time], label[rows]
        n_patients = np.unique(patient[rows]).size
        yield {
            "t_s": t_s,
            "is_end": t_s is None,
            "n": truth.size,
            **share_columns("accuracy", hits.mean(), n_patients, settings.groups.confidence),
            "accuracy_sd": hits.mean(axis=1).std(ddof=1) if len(hits) > 1 else None,
            "balanced_accuracy": np.mean([hits[:, truth == g].mean() for g in np.unique(truth)]),
            "chance": np.bincount(truth).max() / truth.size,
        }


def _confusion(predicted: Labels, label: Labels, groups: list[str]) -> pl.DataFrame:
    size = len(groups)
    counts = np.bincount((label * size + predicted).ravel(), minlength=size**2).reshape(size, size)
    return CLASSIFIER_CONFUSION.frame(
        {
            "group": [group for group in groups for _ in groups],
            "predicted": groups * size,
            "n": counts.ravel() / len(predicted),
            "share": (counts / counts.sum(axis=1, keepdims=True)).ravel(),
        }
    )


def _predictions(episodes: pl.DataFrame, probability: Doubles, groups: list[str]) -> pl.DataFrame:
    names = [None if np.isnan(row).any() else groups[row.argmax()] for row in probability]
    answer = {"predicted": names, "probability": probability.max(axis=1)}
    return CLASSIFIER_PREDICTIONS.frame(episodes.to_dict() | answer)


def _model_rows(
    weights: Doubles, groups: list[str], indices: list[str], leads: list[str]
) -> pl.DataFrame:
    terms = [("intercept", None, None), *product(TERMS, indices, leads)]
    weighed = np.abs(weights[1:]).reshape(len(TERMS), len(indices), -1).sum(axis=(0, 2)) > 0
    used = {None, indices[0], *compress(indices, weighed)}
    return CLASSIFIER_MODEL.from_rows(
        {"group": group, "term": term, "index": index, "lead": lead, "coefficient": coefficient}
        for group, column in zip(groups, weights.T, strict=True)
        for (term, index, lead), coefficient in zip(terms, column, strict=True)
        if index in used
    )


def _run(inputs: CohortInputs) -> dict[Table, pl.DataFrame]:
    if not inputs.settings.classifier.indices:
        return {}
    return train_classifier(inputs.stream(CHANGES.name), inputs.settings)


CLASSIFIER = CohortStatistic(
    "classifier",
    1,
    _run,
    (CLASSIFIER_ACCURACY, CLASSIFIER_CONFUSION, CLASSIFIER_PREDICTIONS, CLASSIFIER_MODEL),
    reads=(CHANGES,),
    settings=("classifier", "groups.episodes", "groups.confidence", "groups.seed"),
)
