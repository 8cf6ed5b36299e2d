"""Sums up ``exclusions``, which has several rows for each of a million short recordings."""

from collections import Counter, defaultdict

import numpy as np
import polars as pl

from cohort.report.reader import Reader, collect
from cohort.tables.pieces import pieces_of_query

_KEYS = ["analysis", "reason"]
_COUNTS = {"n_patients": pl.Int64, "n_leads": pl.Int64, "median_s": pl.Float64}


def exclusion_counts(lake: Reader) -> pl.DataFrame:
    """Return the patients, leads, median span and first ``detail`` of each analysis and reason.

    Rows become numbers as they are read, since their texts take ten times the memory.
    """
    kinds = collect(lake.table("exclusions").group_by(_KEYS).agg(pl.col("detail").min()))
    known = lake.recordings.select("recording", pl.col("patient").rank("dense")).sort("recording")
    patient = known["patient"].to_numpy()
    has_patient = defaultdict[object, np.ndarray](lambda: np.zeros(known.height + 1, bool))
    in_leads, spans_s = (
        defaultdict[object, list[np.ndarray]](list),
        defaultdict[object, Counter[float]](Counter),
    )
    lead_numbers: dict[str | None, int] = {}
    for piece in pieces_of_query(
        lake.table("exclusions"), [*_KEYS, "recording", "lead", "start_s", "end_s"]
    ):
        names, leads = piece.texts["recording"], piece.texts["lead"]
        nearest = known["recording"].search_sorted(names).clip(upper_bound=known.height - 1)
        is_known = (known["recording"][nearest] == names).fill_null(False).to_numpy()
        recordings = np.where(is_known, nearest.cast(pl.Int64).to_numpy(), -1)
        numbers = np.array([lead_numbers.setdefault(lead, len(lead_numbers)) for lead in leads])
        present, place = piece.distinct(_KEYS)
        for number, kind in enumerate(present.iter_rows()):
            own = piece.where(place == number).columns
            recording, has_lead = recordings[own["recording"]], own["lead"] < leads.len() - 1
            has_patient[kind][patient[recording[recording >= 0]]] = True
            in_leads[kind].append((recording << 16 | numbers[own["lead"]])[has_lead])
            span_s = own["end_s"] - own["start_s"]
            values, counts = np.unique(span_s[~np.isnan(span_s)], return_counts=True)
            spans_s[kind].update(dict(zip(values.tolist(), counts.tolist(), strict=True)))
    found = [
        (
            int(has_patient[kind].sum()),
            pl.Series(np.concatenate(in_leads.pop(kind))).n_unique(),
            pl.Series(np.repeat([*spans_s[kind]], [*spans_s[kind].values()] or 0)).median(),
        )
        for kind in kinds[_KEYS].iter_rows()
    ]
    return kinds.hstack(pl.DataFrame(found, _COUNTS, orient="row"))
