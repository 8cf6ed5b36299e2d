"""Each patient's level in each phase, less that in the reference phase."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from cohort.stats.declare import CohortInputs, CohortStatistic, Tables
from cohort.stats.designs.families import Family, families_in
from cohort.stats.designs.manifest import STRETCH_KEYS, measured_stretches, spooled_levels
from cohort.stats.designs.pairs import Pairs
from cohort.stats.inference.intervals import divide
from cohort.stats.results import no_rows
from cohort.tables.designs import DIFFERENCES, LEVELS
from cohort.tables.study import EXCLUSIONS

#: The table is handed over in pieces of about this many rows.
PIECE_ROWS = 200_000


def phase_differences(inputs: CohortInputs) -> Tables:
    phases = inputs.settings.design.phases
    if not phases:
        return {}
    if len(phases) == 1:
        detail = f"design.phases lists only {phases[0]!r}. A difference needs a second phase."
        return no_rows("one_phase", detail)
    levels = spooled_levels(inputs, ("level", "spread"))
    stretches = measured_stretches(inputs, (), levels).filter(pl.col("phase").is_in(phases))
    pairs = Pairs(stretches, phases)
    read = families_in(levels, stretches[STRETCH_KEYS])
    return {
        DIFFERENCES: (piece for family in read for piece in _pieces(family, pairs, phases[0])),
        EXCLUSIONS: EXCLUSIONS.from_rows(pairs.unpaired()),
    }


def _pieces(family: Family, pairs: Pairs, reference: str) -> Iterator[pl.DataFrame]:
    levels, spreads = family.values
    own, first = pairs.own(levels), pairs.reference(levels)
    sigma = np.sqrt(pairs.reference(spreads.astype(np.float64) ** 2))
    visits, leads = np.nonzero((~np.isnan(own) | ~np.isnan(first)).T)
    for start in range(0, visits.size, PIECE_ROWS):
        at = lead, visit = leads[start : start + PIECE_ROWS], visits[start : start + PIECE_ROWS]
        difference = own[at] - first[at]
        yield DIFFERENCES.frame(
            {
                **pairs.visits[visit].to_dict(),
                "reference": pl.repeat(reference, visit.size, eager=True),
                "lead": pl.Series(family.leads, dtype=pl.String)[lead],
                "index": pl.repeat(family.name, visit.size, eager=True),
                "level": own[at],
                "reference_level": first[at],
                "difference": difference,
                "sigma": sigma[at],
                "ratio": divide(difference, sigma[at]),
            }
        )


PHASE_DIFFERENCES = CohortStatistic(
    "differences",
    1,
    phase_differences,
    (DIFFERENCES,),
    reads=(LEVELS,),
    settings=("design.phases", "groups.episodes"),
    own_indices=True,
)
