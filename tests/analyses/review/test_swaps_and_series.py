"""Swapped leads and electrodes, and corrections of imported series."""

import numpy as np
import polars as pl
import pytest

from cohort.analyses.ecg import Ecg
from cohort.analyses.ledger import Ledger
from cohort.analyses.series import series_tables
from cohort.analyses.swaps import note_swaps, swapped
from cohort.leads import CHEST, LIMB
from cohort.recording import in_memory
from cohort.settings import resolve
from cohort.study import Correction

POTENTIALS_UV = dict(
    zip(("RA", "LA", "LL", *CHEST), np.random.default_rng(0).normal(0, 500, (9, 50)), strict=True)
)


def swap(lead, with_lead):
    return Correction("swap", "why", lead=lead, with_lead=with_lead)


def recorded(limb, exchanged=(), corrections=()):
    """Form leads from the electrodes' potentials, as a recorder does."""
    wired = dict(zip(exchanged, exchanged[::-1], strict=True))
    at = {name: POTENTIALS_UV[wired.get(name, name)] for name in POTENTIALS_UV}
    ra, la, ll = at["RA"], at["LA"], at["LL"]
    leads = {"I": la - ra, "II": ll - ra, "III": ll - la, "aVR": ra - (la + ll) / 2}
    leads |= {"aVL": la - (ra + ll) / 2, "aVF": ll - (ra + la) / 2}
    leads |= {name: at[name] - (ra + la + ll) / 3 for name in CHEST}
    names = [*limb, *CHEST]
    signal = in_memory(np.array([leads[name] for name in names]), 500, names)
    return Ecg(swapped(signal, corrections), resolve().leads).read_uv(0, 50)


@pytest.mark.parametrize("limb", [LIMB, ("I", "II"), ("II", "aVL")])
@pytest.mark.parametrize("pair", [("RA", "LA"), ("LL", "RA"), ("LA", "LL"), ("V1", "V3")])
def test_a_swap_undoes_exchanged_electrodes_in_every_lead(limb, pair):
    assert not np.allclose(recorded(limb, pair), recorded(limb), atol=1)
    np.testing.assert_allclose(recorded(limb, pair, [swap(*pair)]), recorded(limb), atol=0.01)


@pytest.mark.parametrize(
    ("leads", "pair", "words"),
    [
        (["I", "II"], ("II", "III"), "name two of RA, LA and LL"),
        (["II", "V5"], ("RA", "LA"), "cannot be formed again"),
        (["V2", "V5"], ("RA", "LA"), "no limb lead"),
    ],
)
def test_a_swap_that_cannot_be_done_is_refused(leads, pair, words):
    signal, ledger = in_memory(np.ones((2, 9)), 500, leads), Ledger([swap(*pair)])
    assert swapped(signal, [swap(*pair)]) is signal
    note_swaps(leads, ledger)
    assert words in ledger.warnings[0]["message"]


def test_a_series_takes_the_corrections_that_need_no_signal():
    series = pl.DataFrame(
        {"time_s": [*range(1, 6)] * 2, "lead": ["V1"] * 5 + ["V2"] * 5, "st_j60_uv": range(10)}
    )
    corrections = (
        swap("v1", "V2"),
        Correction("delete", "why", start_s=2.02),
        Correction("relabel", "why", start_s=3.5, end_s=9.0, label="noisy"),
        Correction("add", "why", start_s=7.0),
    )
    found = {table.name: rows.frame() for table, rows in series_tables(series, corrections).items()}
    assert found["measures"].filter(lead="V1")["beat", "time_s", "st_j60_uv", "usable"].rows() == [
        *((0, 1, 5, True), (1, 3, 7, True), (2, 4, 8, False), (3, 5, 9, False))
    ]
    assert found["correction_outcomes"]["outcome", "n_changed"].rows() == [
        *(("applied", 2), ("applied", 1), ("applied", 2), ("refused", 0))
    ]
