"""What the page and the report say of an edit that did less than it asked."""

import pytest

import cohort
from cohort.report.reader import Reader
from cohort.report.sections.corrections import corrections, review_in_short
from cohort.report.sections.patients import stretch_table
from tests.fingerprints.signals import ecg_uv, write_record
from tests.lakes import wait_until
from tests.viewer.support import add_rows, ask


@pytest.fixture(scope="module")
def review(tmp_path_factory, client):
    """Edit one recording. Delete a beat in another, and then exclude its patient."""
    folder = tmp_path_factory.mktemp("outcomes")
    for name in "ab":
        write_record(folder / f"{name}.hea", ecg_uv(1, 20, 250), 250)
    (folder / "manifest.csv").write_text("patient,path,phase\np1,a.hea,rest\np2,b.hea,rest\n")
    lake = cohort.run(folder / "manifest.csv", folder / "out", client, report=False)
    beat_s = lake.table("beats").filter(recording="b").collect()["time_s"][3]
    rows = [
        {"action": "delete", "recording": "a", "start_s": 5, "end_s": 10},
        {"action": "delete", "recording": "b", "time_s": beat_s},
        {"action": "exclude", "patient": "p2"},
        {"action": "swap", "recording": "a", "lead": "V1", "with_lead": "V2"},
    ]
    with lake.view(browser=False, client=client) as viewer:
        add_rows(viewer, *(row | {"reason": "why"} for row in rows))
        ask(viewer, "effect", recording="a", lead="II")
        edit, _ = ask(viewer, "edits", recording="a")["edits"]
        ask(viewer, "apply", [])
        wait_until(lambda: ask(viewer, "state")["applying"]["status"] != "running", "the version")
        state = ask(viewer, "state")
    return edit, state["applying"]["notes"], Reader(cohort.open(lake.url))


def test_the_doubt_about_an_applied_edit_is_shown(review):
    edit, notes, lake = review
    assert edit["problem"].startswith("It leaves an RR interval of")
    assert f"a: {edit['problem']}" in notes
    assert edit["problem"] in next(corrections(lake)).rows[0][2]


def test_an_edit_of_an_excluded_recording_does_not_count_as_applied(review):
    said = list(review_in_short(lake := review[2]))
    assert said[0] == "After review, 3 corrections were applied."
    assert said[-1] == "1 correction matched nothing or could not be done."
    assert next(corrections(lake)).rows[1][2].endswith("(unmatched)")


def test_the_sheet_of_twelve_leads_says_that_some_are_swapped(review):
    assert "a reviewer's swap of leads" in cohort.plot.twelve_leads(review[2].lake, "p1").caption


def test_an_excluded_recording_is_not_said_to_lack_beats(review):
    lake = review[2]
    assert [next(stretch_table(who, lake)).rows[0][5].isdigit() for who in ("p1", "p2")] == [1, 0]
    assert cohort.plot.strip(lake.lake, "b").caption.endswith("A reviewer excluded it.")
