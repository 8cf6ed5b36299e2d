import numpy as np
import pytest

from cohort.analyses.ecg import Ecg
from cohort.recording import MICROVOLT, Channel, Scale, Signal
from cohort.settings.leads import LeadSettings


@pytest.mark.parametrize("gap_count", [None, -32768])
def test_counts_become_microvolts_in_any_layout_with_gaps_and_other_channels(gap_count):
    counts = np.random.default_rng(0).integers(-32767, 32767, (101, 3), np.int16).T
    counts[2, 7] = -32768
    channels = (
        Channel("I", "I", MICROVOLT, (Scale(2.5),)),
        Channel("BP", "BP", "mmHg", (Scale(0.1),), is_ecg=False),
        Channel("II", "II", MICROVOLT, (Scale(-0.5, 1024),)),
    )
    signal = Signal(500.0, 101, channels, counts.dtype, gap_count, lambda a, b: counts[:, a:b])
    ecg = Ecg(signal, LeadSettings())
    one, two = 2.5 * counts[0], -0.5 * (counts[2] - 1024.0)
    if gap_count:
        two[7] = np.nan
    np.testing.assert_array_equal(ecg.read_uv(3, 90)[:3], np.array([one, two, two - one])[:, 3:90])
