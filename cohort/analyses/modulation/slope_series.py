"""The QRS slopes of one lead as evenly sampled signals, and the choice of that lead."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cohort.analyses.declare import Inputs
from cohort.kernels.arrays import Doubles
from cohort.kernels.modulation.outliers import outlier_signs
from cohort.kernels.modulation.resample import Sampled, resample
from cohort.settings.modulation import ModulationSettings
from cohort.tables.lead_codes import lead_runs
from cohort.tables.measures import MEASURES
from cohort.tables.modulation import SLOPE_SERIES
from cohort.tables.rows import Rows

#: The wanted lead needs slopes in this share of the sinus beats.
MIN_COVERAGE = 0.5
#: A recorded lead may stand in if it has this share of the best-covered lead's beats.
NEAR_BEST_COVERAGE = 0.9


@dataclass(frozen=True)
class LeadSlopes:
    """The usable beats of a stretch in which a lead has both slopes, as they were measured."""

    lead: str
    beat: NDArray[np.int32]
    time_s: Doubles
    slopes_uv_ms: dict[str, Doubles]

    def steepness_uv_ms(self) -> float:
        return float(np.median(self.slopes_uv_ms["upslope"] - self.slopes_uv_ms["downslope"]))

    def sampled(self, series: str, grid_s: Doubles, settings: ModulationSettings) -> Sampled:
        values = self.slopes_uv_ms[series]
        kept = outlier_signs(values, settings.outlier_sd) == 0
        kept[1:] &= self.time_s[1:] > self.time_s[:-1]
        time_s = self.time_s[kept]
        joined, bridged = np.diff(time_s) <= settings.max_gap_s, np.diff(self.beat[kept]) > 1
        return resample(time_s, values[kept], joined, bridged, grid_s, derivative=False)


def choose_slopes(inputs: Inputs, sinus: NDArray[np.int32]) -> LeadSlopes | None:
    """Return the wanted lead, or else the steepest of the recorded leads with most usable beats.

    Only the beats whose numbers are in ``sinus`` count.
    """
    measures, name = inputs.tables[MEASURES.name], inputs.settings.modulation.lead
    name = next((lead for lead in inputs.ecg.leads if lead.casefold() == name.casefold()), name)
    wanted = _slopes_of(name, measures, sinus)
    if wanted.beat.size >= MIN_COVERAGE * sinus.size:
        return wanted
    leads = inputs.ecg.leads[: inputs.ecg.n_recorded]
    counts = {lead: _slopes_of(lead, measures, sinus).beat.size for lead in leads}
    enough = NEAR_BEST_COVERAGE * max(counts.values(), default=0)
    if wanted.beat.size >= enough:
        return wanted if wanted.beat.size else None
    covered = (_slopes_of(lead, measures, sinus) for lead in leads if counts[lead] >= enough)
    return max(covered, key=LeadSlopes.steepness_uv_ms)


def _slopes_of(lead: str, measures: Rows, sinus: NDArray[np.int32]) -> LeadSlopes:
    own = measures.take(lead_runs(measures).get(lead, slice(0)))
    time_s = own["time_s"]
    slopes = {name: own[f"{name}_uv_ms"].astype(np.float64) for name in SLOPE_SERIES}
    kept = (own["usable"] == np.True_) & np.isfinite(sum(slopes.values()))
    kept &= np.isin(own["beat"], sinus, kind="table")
    slopes = {name: values[kept] for name, values in slopes.items()}
    return LeadSlopes(lead, own["beat"][kept], time_s[kept], slopes)
