"""No edit is lost, whoever else writes the file."""

import json
import signal
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import polars as pl
import pytest

from tests.lakes import COMMAND, started
from tests.viewer.support import add_rows, ask, fetch, path_of

RECORDING = "records/sim001_control"


def deletion(time_s, **more):
    return {"action": "delete", "recording": RECORDING, "time_s": time_s, "reason": "false"} | more


def saved(path):
    return pl.read_csv(path, infer_schema=False)


def refusal(viewer, changes):
    before = viewer.corrections.read_bytes()
    status, content, _ = fetch(viewer, path_of(viewer, "api/edits"), "POST", json.dumps(changes))
    assert status == 400 and viewer.corrections.read_bytes() == before
    return content.decode()


def test_a_row_replaces_one_about_the_same_beat_and_undo_restores_the_order(viewer):
    def relabel(label):
        return deletion("1.125", action="relabel", label=label)

    add_rows(viewer, relabel("paced"), deletion(5))
    before = viewer.corrections.read_bytes()
    undo = add_rows(viewer, relabel("noisy"))
    assert saved(viewer.corrections)["label"].to_list() == [None, "noisy"]
    after = viewer.corrections.read_bytes()
    redo = ask(viewer, "edits", undo)["undo"]
    assert viewer.corrections.read_bytes() == before
    ask(viewer, "edits", redo)
    assert viewer.corrections.read_bytes() == after


@pytest.mark.parametrize("reason", ["=1+1", 'a "b", c; d', "'quoted", "-", "Größe\nzwei", "NA"])
def test_a_reason_stays_text_and_its_row_can_be_undone(viewer, reason):
    undo = add_rows(viewer, deletion(1, reason=reason))
    (edit,) = ask(viewer, "edits", recording=RECORDING)["edits"]
    assert edit["row"]["reason"] == reason.replace("\n", " ")
    assert not saved(viewer.corrections)["reason"][0].startswith("=")
    ask(viewer, "edits", undo)
    assert ask(viewer, "state")["n_new"] == 0


def test_a_wrong_or_outdated_change_saves_nothing(viewer):
    undo = add_rows(viewer, deletion(1))
    assert "recording" in refusal(
        viewer, [{"new": deletion(2)}, {"new": deletion(3, recording="x")}]
    )
    assert "V9" in refusal(viewer, [{"new": deletion("", action="exclude", lead="V9")}])
    assert "not a list of changes" in refusal(viewer, [{"new": 3}])
    ask(viewer, "edits", undo)
    assert "elsewhere" in refusal(viewer, undo)


def test_a_swap_neither_repeats_nor_takes_an_edit_to_another_trace(viewer):
    def swap(lead, with_lead):
        return deletion("", action="swap", lead=lead, with_lead=with_lead)

    undo = add_rows(viewer, swap("V1", "V2"))
    for pair in (("V1", "V2"), ("V2", "V1")):
        assert "swapped already" in refusal(viewer, [{"new": swap(*pair)}])
    add_rows(viewer, *(deletion("", action="exclude", lead=lead) for lead in ("V2", "III")))
    assert "lead V2 would" in refusal(viewer, undo)
    assert "lead V2 would" in refusal(viewer, [{"new": swap("V2", "V3")}])
    assert "lead III would" in refusal(viewer, [{"new": swap("RA", "LA")}])
    add_rows(viewer, swap("V5", "V6"))
    ask(viewer, "edits", [{"old": swap("V1", "V2"), "new": swap("V1", "V2") | {"reason": "new"}}])


def test_the_shapes_show_the_edits_without_a_preview_of_the_whole_recording(viewer):
    def largest():
        return ask(viewer, "shapes", recording=RECORDING, lead="II")["families"][0]

    at_s, n_beats = largest()["time_s"], largest()["n_beats"]
    add_rows(viewer, deletion(at_s, action="relabel", label="paced", scope="shape"), deletion(at_s))
    assert largest()["labels"] == {"paced": n_beats - 1, "deleted": 1}


def test_a_file_edited_by_hand_keeps_its_rows_and_a_broken_one_is_left_alone(viewer):
    add_rows(viewer, deletion(1))
    typed = f"Action;Recording;Time_s;Reason;Reviewer\nDelete;{RECORDING}.hea;2,5;spike;AB\n"
    viewer.corrections.write_text(typed)
    assert len(ask(viewer, "edits", recording=RECORDING)["edits"]) == 1
    add_rows(viewer, deletion(4))
    assert saved(viewer.corrections)["time_s", "Reviewer"].rows() == [("2.5", "AB"), ("4", None)]

    viewer.corrections.write_text(typed.replace("Delete", "delte"))
    assert "delte" in ask(viewer, "state")["problem"]
    assert "delte" in refusal(viewer, [{"new": deletion(6)}])


def test_two_servers_share_a_file_that_outlives_a_crash(lake, viewer):
    command = *COMMAND, "view", lake.url, "--no-browser", "--corrections", viewer.corrections
    with started(*command) as process:
        other = SimpleNamespace(url=process.stdout.readline().split()[-1])
        ask(other, "state")
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda n: add_rows([viewer, other][n % 2], deletion(n)), range(24)))
        process.send_signal(signal.SIGKILL)
    add_rows(viewer, deletion(24))
    assert sorted(saved(viewer.corrections)["time_s"].cast(int)) == list(range(25))


@pytest.mark.usefixtures("ctrl_c_heard")
def test_the_command_opens_the_browser_and_ends_on_ctrl_c(lake, tmp_path):
    command = *COMMAND, "view", lake.url, "--corrections", tmp_path / "edits.csv"
    # Unbuffered, a line and its end are written apart, and the browser's may come between.
    with started(*command, env={"BROWSER": "echo opened %s", "PYTHONUNBUFFERED": ""}) as process:
        lines = sorted(process.stdout.readline() for _ in range(3))
        assert lines[2] == lines[1].replace("Review at", "opened")
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
