"""Mean vectors of the changes in three planes, by both of Romero's routes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cohort.kernels.arrays import Doubles
from cohort.leads import ORTHOGONAL, TRANSFORM_INPUTS, TRANSFORMS, Transform
from cohort.settings.occlusion import GroupSettings
from cohort.stats.declare import CohortInputs, CohortStatistic
from cohort.stats.inference.intervals import divide, sum_by_patient
from cohort.stats.inference.spread import quartiles, spread
from cohort.stats.occlusion.selection import EndValues, end_values
from cohort.stats.results import no_rows
from cohort.tables.declare import Table
from cohort.tables.occlusion import CHANGES
from cohort.tables.spatial import SEPARATION, VECTORS

#: Each plane's axes, among X, Y and Z. Angles run from the first toward the second.
PLANES = {"frontal": (0, 1), "transverse": (0, 2), "sagittal": (2, 1)}


def group_vectors(
    changes: pl.LazyFrame, settings: GroupSettings | None = None, transform: Transform = "dower"
) -> dict[Table, pl.DataFrame]:
    """Return the tables ``vectors`` and ``separation`` (Romero's figure 4).

    X points left, Y down and Z back. Route ``signal`` takes Δ as measured on leads X, Y and Z;
    route ``changes`` transforms the Δ of V1 to V6, I and II. An episode needs all of those.
    """
    vectors, separations = [], []
    for values in end_values(changes, settings or GroupSettings()):
        for route, xyz in episode_vectors(values, transform):
            about = {"index": values.index, "route": route}
            complete = np.isfinite(xyz.sum(axis=1))
            groups = {group: rows[complete[rows]] for group, rows in values.groups().items()}
            groups = {group: rows for group, rows in groups.items() if rows.size}
            for group, rows in groups.items():
                planes = _planes(xyz[rows], values.patients(rows))
                vectors += [about | {"group": group} | row for row in planes]
            if separation := _separation(xyz, list(groups.values()), values.patient):
                separations.append(about | separation)
    if not vectors:
        return no_rows("missing_leads", "No episode has a Δ in X, Y and Z, or V1–V6, I and II.")
    tables = {VECTORS: VECTORS.from_rows(vectors), SEPARATION: SEPARATION.from_rows(separations)}
    if not separations:
        tables |= no_rows("too_few_groups", "Separation needs two groups of two or more patients.")
    return tables


def episode_vectors(values: EndValues, transform: Transform) -> Iterator[tuple[str, Doubles]]:
    """Yield each route that the leads allow, with every episode's X, Y and Z."""
    if len(columns := values.columns(ORTHOGONAL)) == len(ORTHOGONAL):
        yield "signal", values.delta[:, columns]
    if len(columns := values.columns(TRANSFORM_INPUTS)) == len(TRANSFORM_INPUTS):
        yield "changes", np.einsum("el,al->ea", values.delta[:, columns], TRANSFORMS[transform])


def _planes(xyz: Doubles, patients: pl.Series) -> Iterator[dict[str, Any]]:
    mean = xyz.mean(axis=0)
    spreads: dict[str, Any] = {}
    for axis, parts in zip("xyz", xyz.T, strict=True):
        spreads |= spread(parts, patients, axis)
    for plane, (first, second) in PLANES.items():
        points = xyz[:, first] + 1j * xyz[:, second]
        lengths, centre = np.abs(points), complex(mean[first], mean[second])
        angle_mean_deg, angle_sd_deg = _circular_moments_deg(points[lengths > 0])
        yield {
            "plane": plane,
            "n": len(xyz),
            **dict(zip("xyz", mean, strict=True)),
            "magnitude": abs(centre),
            "angle_deg": np.angle(centre, deg=True) if centre else None,
            "magnitude_mean": lengths.mean(),
            "magnitude_sd": lengths.std(ddof=1) if len(xyz) > 1 else None,
            "angle_mean_deg": angle_mean_deg,
            "angle_sd_deg": angle_sd_deg,
            **quartiles(lengths, "magnitude"),
            **spreads,
        }


def _circular_moments_deg(points: NDArray[np.complex128]) -> tuple[float | None, float | None]:
    resultant = (points / np.abs(points)).mean() if points.size else 0.0
    if abs(resultant) < 1e-12:
        return None, None
    sd_deg = np.degrees(np.sqrt(2 * np.log(1 / min(abs(resultant), 1.0))))
    return float(np.angle(resultant, deg=True)), sd_deg if points.size > 1 else None


def _separation(
    xyz: Doubles, groups: list[NDArray[np.int64]], patient: NDArray[np.int64]
) -> dict[str, Any] | None:
    """Score the vectors' directions alone, as their lengths mostly tell how severe a case is."""
    lengths = np.linalg.norm(xyz, axis=1)
    groups = [rows[lengths[rows] > 0] for rows in groups]
    groups = [rows for rows in groups if np.unique(patient[rows]).size >= 2]
    if len(groups) < 2:
        return None
    used = np.sort(np.concatenate(groups))
    direction = xyz[used] / lengths[used, None]
    own_patient = np.unique(patient[used], return_inverse=True)[1]
    within, right, nearest = 0.0, np.zeros(used.size, bool), np.full(used.size, -np.inf)
    for rows in groups:
        member = np.isin(used, rows)
        within += direction[member].var(axis=0).sum() * rows.size
        members = direction * member[:, None]
        others = members.sum(axis=0) - sum_by_patient(members, own_patient)[own_patient]
        cosine = divide((direction * others).sum(axis=1), np.linalg.norm(others, axis=1))
        right, nearest = np.where(cosine > nearest, member, right), np.fmax(cosine, nearest)
    return {
        "n": used.size,
        "n_groups": len(groups),
        "explained": 1 - float(divide(within, direction.var(axis=0).sum() * used.size)),
        "accuracy": right.mean(),
        "chance": max(rows.size for rows in groups) / used.size,
    }


def _run(inputs: CohortInputs) -> dict[Table, pl.DataFrame]:
    settings = inputs.settings
    return group_vectors(inputs.stream(CHANGES.name), settings.groups, settings.leads.transform)


GROUP_VECTORS = CohortStatistic(
    "vectors",
    2,
    _run,
    (VECTORS, SEPARATION),
    reads=(CHANGES,),
    settings=("groups.episodes", "leads.transform"),
)
