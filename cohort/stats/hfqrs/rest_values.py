"""HF-QRS at rest, for one stretch of each patient and group, read a lead at a time."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import polars as pl

from cohort.kernels.arrays import Doubles
from cohort.leads import in_profile_order
from cohort.stats.spool import Spool
from cohort.tables.hfqrs import RAZ
from cohort.tables.pieces import Piece

_KEYS = ["recording", "stretch"]
COLUMNS = ("hfqrs_uv", "raz", "wide", "width_ms")


class RestValues:
    """The stretch is a patient's first by name in a group, of those with a measured lead."""

    def __init__(self, pieces: Callable[[str, Sequence[str]], Iterator[Piece]]) -> None:
        keys = [*_KEYS, "patient", "group"]
        read = pieces(RAZ.name, [*keys, "lead", *COLUMNS])
        self._spool = spool = Spool((piece.having("hfqrs_uv") for piece in read), keys, COLUMNS)
        listed = RAZ.schema.to_frame()[keys] if spool.keys is None else spool.keys
        listed = listed.sort("patient", "group", *_KEYS)
        is_first = pl.col("patient", "group").ne_missing(pl.col("patient", "group").shift())
        self.stretches = listed.filter(pl.any_horizontal(is_first))
        """Their keys, patients and groups, sorted by patient."""
        spool.number(self.stretches[_KEYS])
        named = in_profile_order(lead for _, lead in spool.pairs() if lead)
        self.leads = [lead for lead in named if not np.isnan(self.of(lead)[0]).all()]

    def of(self, lead: str) -> Doubles:
        """Return ``COLUMNS`` as (column, stretch), NaN where the lead was not measured."""
        return self._spool.read(None, [lead])[:, 0].astype(np.float64)

    def amplitudes(self, lead: str) -> pl.DataFrame:
        """Return ``patient``, ``group``, ``hfqrs_uv`` and ``raz`` where a lead was measured."""
        hfqrs_uv, raz = (pl.Series(own, nan_to_null=True) for own in self.of(lead)[:2])
        rows = self.stretches["patient", "group"].with_columns(hfqrs_uv=hfqrs_uv, raz=raz)
        return rows.drop_nulls("hfqrs_uv")
