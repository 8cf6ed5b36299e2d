"""Small made-up cohorts, as the tables that the statistics read."""

import numpy as np
import polars as pl

from cohort.leads import PROFILE_ORDER
from cohort.registry import declared
from cohort.settings import resolve
from cohort.stats.declare import CohortInputs, CohortStatistic
from cohort.tables.occlusion import CHANGES
from cohort.tables.rows import Rows

ST = "st_j60_uv"


def changes_table(
    end_delta, groups, *, leads=PROFILE_ORDER, index=ST, patients=None, durations_s=30.0, sigma=10.0
):
    """Return `changes` in which each (episode, lead) grows in a straight line to its end value."""
    end_delta = np.asarray(end_delta, float)
    patients = [f"p{k:03}" for k in range(len(groups))] if patients is None else patients
    durations_s = np.broadcast_to(durations_s, len(groups))
    parts, seen = [], {}
    for ends, group, patient, duration_s in zip(
        end_delta, groups, patients, durations_s, strict=True
    ):
        seen[patient] = seen.get(patient, 0) + 1
        t_s = np.append(np.arange(10.0, duration_s, 10), duration_s)
        delta = np.outer(ends, t_s / duration_s).ravel()
        own = {
            "lead": [lead for lead in leads for _ in t_s],
            "index": [index] * delta.size,
            "t_s": np.tile(t_s, len(leads)),
            "is_end": np.tile(t_s == duration_s, len(leads)),
            "delta": delta,
            "sigma": np.full(delta.size, sigma),
            "ratio": delta / sigma,
        }
        identity = (patient, f"{patient}#{seen[patient]}", group, patient)
        columns = [
            pl.Series(name, [value] * delta.size, pl.String)
            for name, value in zip(CHANGES.schema, identity, strict=False)
        ]
        parts.append(pl.DataFrame(columns).hstack(CHANGES.frame(own)))
    return pl.concat(parts, rechunk=True)


def arteries(per_group, noise_uv=20.0, seed=0):
    """Return end values and groups for three arteries, each of which raises four other leads."""
    rng = np.random.default_rng(seed)
    patterns = np.repeat(np.kron(np.eye(3), np.ones(4)), per_group, axis=0)
    severity_uv = rng.uniform(100, 400, (len(patterns), 1))
    groups = [group for group in ("LAD", "LCX", "RCA") for _ in range(per_group)]
    return patterns * severity_uv + rng.normal(0, noise_uv, patterns.shape), groups


def by_name(tables):
    return {t.name: rows.frame() if isinstance(rows, Rows) else rows for t, rows in tables.items()}


def cohort_tables(changes, settings=None):
    """Run every cohort statistic that reads `changes`. Return their tables by name."""
    inputs = CohortInputs(lambda name: changes.lazy(), resolve(None, settings))
    tables = {}
    for statistic in declared("cohort.stats", CohortStatistic):
        if statistic.reads == (CHANGES,):
            for table, rows in statistic.run(inputs).items():
                assert rows.schema == table.own_schema
                tables[table.name] = pl.concat([tables.get(table.name, rows.clear()), rows])
    return tables
