"""Corrections files: every action, and the files that a program writes."""

import csv

import pytest

from cohort.errors import JobError
from cohort.sources.jobs.correction_files import read_rows, rows_of, write_rows
from cohort.study import Correction
from tests.sources.support import job_refusal, load, samples, write, write_wfdb

HEADER = "action,recording,lead,time_s,start_s,end_s,label,mark,to_s,by_ms,with_lead,scope,reason"
ROWS = {
    "Add,a,,1:02.5,,,,,,,,beat,x": Correction("add", "x", None, "a", None, 62.5),
    "delete,a,,,3,4,,,,,,,x": Correction("delete", "x", None, "a", None, 3.0, 4.0),
    "relabel,a,,2,,,paced,,,,,Shape,x": Correction(
        "relabel", "x", None, "a", None, 2.0, label="paced", scope="shape"
    ),
    "move,a,ii,2,,,,T end,2.318,,,,x": Correction(
        "move", "x", None, "a", "II", 2.0, mark="t_end", to_s=2.318
    ),
    "move,a,-aVR,2,,,,R',,-4,,,x": Correction(
        "move", "x", None, "a", "-aVR", 2.0, mark="r_prime", by_ms=-4.0
    ),
    "swap,a,ra,,,,,,,,la,,x": Correction("swap", "x", None, "a", "RA", with_lead="LA"),
    "accept,a,,9,,,rate-related,,,,,,x": Correction(
        "accept", "x", None, "a", None, 9.0, label="rate_related"
    ),
    "reviewed,b,,,,,,,,,,,": Correction("reviewed", "", None, "b"),
}


@pytest.fixture
def manifest(tmp_path):
    for name in "ab":
        write_wfdb(tmp_path / f"{name}.hea", samples())
    return write(tmp_path / "m.csv", "patient,path,phase\n7,a,rest\n7,b,control")


def file_of(manifest, *rows):
    return write(manifest.with_name("c.csv"), "\n".join([HEADER, *rows]))


def test_every_action_is_read_and_written_again(manifest):
    corrections = load(manifest, corrections=file_of(manifest, *ROWS)).corrections
    assert corrections == tuple(ROWS.values())
    write_rows(again := manifest.with_name("again.csv"), rows_of(corrections))
    assert repr(load(manifest, corrections=again).corrections) == repr(corrections)


def test_a_repeated_row_wins_over_the_one_between(manifest):
    rows = [f"relabel,a,,2,,,{label},,,,,,x" for label in ("paced", "noisy", "paced")]
    found = load(manifest, corrections=file_of(manifest, *rows)).corrections
    assert [correction.label for correction in found] == ["noisy", "paced"]


def test_two_swaps_of_a_pair_do_not_undo_each_other_unnoticed(manifest):
    first = "swap,a,RA,,,,,,,,LA,,x"
    assert len(load(manifest, corrections=file_of(manifest, first, first)).corrections) == 1
    for later in (
        ["swap,a,RA,,,,,,,,LA,,a second reviewer agrees"],
        ["swap,a,la,,,,,,,,ra,,x"],
        ["swap,a,LA,,,,,,,,LL,,x", first],
    ):
        said = job_refusal(manifest, corrections=file_of(manifest, first, *later))
        assert f"row {2 + len(later)}: " in said and "of a are swapped already" in said


def test_a_cell_that_is_missing_or_would_be_ignored_is_refused(manifest):
    faults = {
        "add,a,,,,,,,,,,,x": "add needs the beat's time_s",
        "add,a,II,1,,,,,,,,,x": "add takes no lead",
        "add,a,,1,,,ischemic,,,,,,x": "label is 'ischemic', but add takes normal",
        "delete,a,,1,,2,,,,,,,x": "time_s is for one beat",
        "delete,a,,,1,2,,,,,,shape,x": "scope takes the time_s of one beat",
        "move,a,II,1,,,,,1.2,,,,x": "move needs a mark",
        "move,a,II,1,,,,t_ende,1.2,,,,x": "mark is 't_ende': it is not a mark",
        "move,a,II,1,,,,t_end,1.2,5,,,x": "move needs either to_s",
        "swap,a,II,,,,,,,,ii,,x": "lead and with_lead are both II",
        "swap,a,II,,,,,,,,V9,,x": "there is no lead 'V9'",
        "reject,b,,5,,,,,,,,,x": "ST episodes are sought at rest",
        "reviewed,a,,5,,,,,,,,,": "reviewed takes no time",
    }
    said = job_refusal(manifest, corrections=file_of(manifest, *faults))
    for row, expected in enumerate(faults.values(), 2):
        assert f"c.csv, row {row}: {expected}" in said


def test_an_unreadable_time_is_not_also_called_missing(manifest):
    said = job_refusal(manifest, corrections=file_of(manifest, "add,a,,soon,,,,,,,,,x"))
    assert said.count("row 2") == 1 and "'soon'" in said
    unused = file_of(manifest, "move,a,II,1,,,,t_end,1.2,NA,,,x")
    assert [each.to_s for each in load(manifest, corrections=unused).corrections] == [1.2]


def test_text_comes_back_as_it_was_and_no_cell_is_a_formula(manifest):
    texts = ["=1+1", "'=1", "@a", "a;=b", 'say "x", y', "-5 µV", "1,5", "# no", "it's"]
    rows = [
        {"action": "add", "recording": "a", "time_s": 1.125, "reason": text, "Note 2": text}
        for text in texts
    ]
    write_rows(path := manifest.with_name("c.csv"), rows)
    assert [(row["reason"], row["Note 2"]) for row in read_rows(path)] == [(t, t) for t in texts]
    found = load(manifest, corrections=path).corrections
    assert [(c.reason, c.start_s) for c in found] == [(text, 1.125) for text in texts]
    for delimiter in ",;":
        cells = csv.reader(path.read_text("utf-8-sig").splitlines(), delimiter=delimiter)
        assert not [cell for row in cells for cell in row if cell.startswith(tuple("=+-@"))]


def test_a_file_that_a_spreadsheet_saved_with_decimal_commas_can_be_added_to(manifest):
    path = write(manifest.with_name("c.csv"), "Action;Path;Time (s);Reason\nadd;a;42,318;x\n")
    more = {"action": "add", "recording": "a", "time_s": 1.5, "reason": "two\nlines"}
    write_rows(path, [*read_rows(path), more])
    found = load(manifest, corrections=path).corrections
    assert [(c.start_s, c.reason) for c in found] == [(42.318, "x"), (1.5, "two lines")]


def test_a_number_is_written_again_only_as_a_run_would_read_it(manifest):
    header = "action;recording;time_s;reason\n"
    path = write(manifest.with_name("c.csv"), f"{header}add;a;1.024;x\n")
    with pytest.raises(JobError, match=r"c\.csv, row 2: .* could mean 1024 or 1\.024"):
        read_rows(path)
    write(path, f"{header}add;a;70,125 s;x\nadd;a;1:10,5;x\n")
    write_rows(path, read_rows(path))
    assert [c.start_s for c in load(manifest, corrections=path).corrections] == [70.125, 70.5]


def test_a_file_keeps_its_titles_and_comments(manifest):
    text = "Second reading;ward 3;\n\naction;recording;time_s;reason\nadd;a;1,5;x\n# ask, why?"
    path = write(manifest.with_name("c.csv"), text)
    for _ in range(2):
        write_rows(path, read_rows(path))
        kept = path.read_text("utf-8-sig").splitlines()[1:-1]
        assert kept == ['"# Second reading, ward 3"', '"# ask, why?"']
    assert [c.start_s for c in load(manifest, corrections=path).corrections] == [1.5]


def test_a_file_keeps_its_permissions(tmp_path):
    (path := tmp_path / "c.csv").touch(0o600)
    write_rows(path, [])
    assert path.stat().st_mode & 0o777 == 0o600


def test_no_rows_and_a_column_that_could_not_be_read_again(tmp_path):
    path = tmp_path / "c.csv"
    assert read_rows(path) == []
    write_rows(path, [])
    with pytest.raises(JobError, match="the column 'who' is not known"):
        write_rows(path, [{"action": "reviewed", "who": "me"}])
    assert read_rows(path) == [] and path.exists()
