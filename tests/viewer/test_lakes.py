"""The queue, and every route on old, remote and unanalysed lakes."""

import shutil

import numpy as np
import polars as pl
import pytest

import cohort
from cohort import urls
from cohort.cli import main
from cohort.errors import JobError
from cohort.report.attention import reasons
from cohort.stats.review_queue import review_queue
from cohort.tables import table_named
from cohort.viewer.queue import PAGE_ROWS, queue_page
from tests.fingerprints.studies import series
from tests.lakes import wait_until
from tests.support import ROOT
from tests.viewer.support import add_rows, ask, fetch, path_of, samples_uv


def ranked(**tables):
    def table(name):
        return pl.DataFrame(tables.get(name, []), table_named(name).schema).lazy()

    return review_queue(table)


def recordings(names):
    return [{"recording": n, "patient": n.upper(), "status": "ok"} for n in names]


def test_the_ranking_weighs_and_words_each_doubt():
    labels = {"clean": "nnnn", "ectopic": "nnnv", "warned": "nnnv", "paced": "v"}
    rows = ranked(
        recordings=[*recordings([*labels, "excluded"]), {"recording": "lost", "status": "failed"}],
        beats=[
            {"recording": name, "label": {"n": "normal", "v": "ventricular"}[letter]}
            for name, letters in labels.items()
            for letter in letters
        ],
        quality=[{"recording": "warned", "usable_share": share} for share in (1, 0.5)],
        warnings=[{"recording": "warned", "check": "arm_reversal"}] * 2,
        exclusions=[{"recording": "excluded", "analysis": "study", "reason": "review"}],
    )
    assert list(zip(rows["recording"], reasons(rows), strict=True)) == [
        ("paced", "No normal beat; 100% of beats rejected"),
        ("lost", "It failed"),
        (
            "warned",
            "A warning from the arm reversal check; 25% of beats rejected; "
            "25% of signal unusable, in 1 lead",
        ),
        ("ectopic", "25% of beats rejected"),
        ("clean", ""),
        ("excluded", ""),
    ]
    assert rows["points"].to_list() == pytest.approx([6, 5, 2, 0.5, 0, 0])


def test_the_queue_is_paged_searched_and_filtered():
    rows = ranked(recordings=recordings([*(f"r{n:03}" for n in range(120)), "x(.*"]))

    def names(**options):
        return [row["recording"] for row in queue_page(rows, {"r001"}, **options)["rows"]]

    pages = [names(offset=offset) for offset in range(0, 150, PAGE_ROWS)]
    assert [name for page in pages for name in page] == rows["recording"].to_list()
    assert names(search="R11 9") == ["r119"]
    assert names(search="(.*") == ["x(.*"]
    assert names(show="done") == ["r001"]
    assert names(show="open")[:2] == ["r000", "r002"]


def test_an_erased_patient_leaves_the_queue(study):
    assert "sim002" in study.lake.table("review_queue").collect()["patient"]
    cohort.erase(study.url, "sim002")
    left = cohort.open(study.url).table("review_queue").collect()
    assert set(left["patient"]) == {"sim001", "sim003"}
    for file in study.url.glob("results/review_queue/*"):
        assert "sim002" not in pl.read_parquet(file)["patient"]


def test_an_erasure_names_the_file_that_keeps_the_patients_edits(study, capsys):
    with study.lake.view(browser=False) as viewer:
        add_rows(viewer, {"action": "reviewed", "recording": "records/sim002_control"})
    assert main(["erase", str(study.url), "--patient", "sim002", "--yes"]) == 0
    assert str(viewer.corrections) in capsys.readouterr().out
    with pytest.raises(JobError, match=r"-corrections\.csv cannot be used.* who was erased"):
        cohort.open(study.url).view(browser=False)


def test_a_running_viewer_serves_nothing_after_an_erasure(study):
    with study.lake.view(browser=False) as viewer:
        asked = {"recording": "records/sim002_control"}
        assert ask(viewer, "recording", **asked)["patient"] == "sim002"
        cohort.erase(study.url, "sim002")
        for route in ("state", "recording", "queue"):
            _, said, _ = fetch(viewer, path_of(viewer, f"api/{route}", **asked))
            assert said.startswith(b"A patient has been erased from this lake.")


def assert_shows_what_it_holds(lake, viewer):
    queue = ask(viewer, "queue")["rows"]
    assert len(queue) == lake.table("recordings").collect().height
    for name in (row["recording"] for row in queue):
        about = ask(viewer, "recording", recording=name)
        if not about["leads"]:
            assert about["reason"]
            continue
        asked = {"recording": name, "lead": (lead := about["leads"][0])}
        stored = lake.table("measures").filter(pl.col("time_s") < 6, **asked).collect()
        marks = ask(viewer, "marks", start_s=0, end_s=5, **asked)["marks"][lead]
        assert marks["t_end"] == pytest.approx(stored["t_end_s"].to_list(), abs=1e-4)
        levels = ask(viewer, "trend", index="st_j60_uv", **asked)["value"]
        assert set(stored["st_j60_uv"].drop_nulls()) <= set(levels)
        assert ask(viewer, "episodes", **asked) == {"episodes": []}
        if about["has_signal"]:
            signal = lake.recording(name).main_signal
            row = [channel.lead for channel in signal.channels].index(lead)
            shown_uv = samples_uv(viewer, name, lead, 2)
            np.testing.assert_array_equal(
                shown_uv, signal.read_physical([row], 0, shown_uv.size)[0]
            )


def apply(viewer):
    ask(viewer, "apply", {})
    wait_until(lambda: ask(viewer, "state")["applying"]["status"] != "running", "the new version")
    state = ask(viewer, "state")
    assert (state["applying"]["status"], state["n_new"]) == ("done", 0), state


def delete_a_beat_and_apply(lake, viewer):
    beats = lake.table("beats").collect()
    name, time_s = beats["recording", "time_s"].row(3)
    add_rows(viewer, {"action": "delete", "recording": name, "time_s": time_s, "reason": "false"})
    counts = ask(viewer, "effect", recording=name, lead="II")["rows"][0]
    assert (counts["name"], counts["before"] - counts["after"]) == ("Beats", 1)
    apply(viewer)
    after = cohort.open(lake.url).table("beats").filter(recording=name).collect()
    assert after.height == counts["after"] and (after["time_s"] - time_s).abs().min() > 0.2


def test_the_first_releases_lake_can_be_reviewed(tmp_path, client):
    lake = cohort.open(shutil.copytree(ROOT / "storage" / "format-1", tmp_path / "lake"))
    with lake.view(browser=False, client=client) as viewer:
        assert_shows_what_it_holds(lake, viewer)
        delete_a_beat_and_apply(lake, viewer)
    assert (tmp_path / "lake-corrections.csv").exists()


def test_a_lake_in_s3_can_be_reviewed(minio, tmp_path, client, monkeypatch):
    monkeypatch.chdir(tmp_path)
    manifest = cohort.simulate("source", kind="rest", patients=1, duration_s=12)
    lake = cohort.run(manifest, "out", client, lake="s3://ecg/viewed", report=False)
    shutil.rmtree("source")
    assert urls.is_remote(lake.url)
    with lake.view(browser=False, client=client) as viewer:
        assert_shows_what_it_holds(lake, viewer)
        delete_a_beat_and_apply(lake, viewer)
    assert (tmp_path / "ecg-viewed-corrections.csv").exists()


def test_recordings_that_were_only_stored_show_their_signal_and_no_doubts(tmp_path, client):
    manifest = cohort.simulate(tmp_path / "source", kind="rest", patients=1, duration_s=10)
    cohort.ingest(manifest, tmp_path / "lake", client)
    lake = cohort.open(tmp_path / "lake")
    with lake.view(browser=False) as viewer:
        assert_shows_what_it_holds(lake, viewer)
        assert [row["why"] for row in ask(viewer, "queue")["rows"]] == [""]


def test_imported_series_can_be_reviewed_without_a_signal(tmp_path, client):
    manifest, _ = series(tmp_path / "source", patients=1)
    lake = cohort.run(manifest, tmp_path, client, report=False)
    with lake.view(browser=False) as viewer:
        assert not ask(viewer, "recording", recording="p00")["has_signal"]
        levels = ask(viewer, "trend", recording="p00", lead="V2", index="st_j60_uv")["value"]
        assert levels == lake.table("measures").filter(lead="V2").collect()["st_j60_uv"].to_list()
        span = {"start_s": 220, "end_s": 230, "lead": "V2", "reason": "noise"}
        add_rows(viewer, {"action": "exclude", "recording": "p00"} | span)
        moved = ask(viewer, "effect", recording="p00", lead="V2")["rows"]
    delta = lake.table("changes").filter(lead="V2", index="st_j60_uv", is_end=True).collect()
    assert (moved[0]["name"], moved[0]["before"]) == ("Δ ST level", delta["delta"].item())
    assert {row["where"][:2] for row in moved} == {"V2"}


def test_a_new_file_keeps_what_was_applied_and_an_exclusion_can_be_taken_back(tmp_path, client):
    manifest = cohort.simulate(tmp_path / "source", kind="rest", patients=2, duration_s=10)
    (typed := tmp_path / "typed.csv").write_text("action,patient,reason\nexclude,sim001,withdrew\n")
    lake = cohort.run(manifest, tmp_path, client, corrections=typed, report=False)
    name = "records/sim001_rest"
    with lake.view(browser=False, client=client) as viewer:
        assert_shows_what_it_holds(lake, viewer)
        add_rows(viewer, {"action": "reviewed", "recording": name})
        exclusion, reviewed = ask(viewer, "edits", recording=name)["edits"]
        assert (exclusion["is_applied"], reviewed["is_applied"]) == (True, False)
        ask(viewer, "edits", [{"old": exclusion["row"]}])
        assert ask(viewer, "state")["n_withdrawn"] == 1
        undo = ask(viewer, "restore", {})["undo"]
        assert ask(viewer, "state")["n_withdrawn"] == 0
        ask(viewer, "edits", undo)
        apply(viewer)
    beats = [each.table("beats").collect()["recording"] for each in (lake, cohort.open(lake.url))]
    assert [name in each for each in beats] == [False, True]


def test_the_order_of_applied_edits_counts_and_their_reasons_do_not(tmp_path, client):
    manifest = cohort.simulate(tmp_path / "source", kind="rest", patients=1, duration_s=10)
    lake = cohort.run(manifest, tmp_path, client, report=False)
    name, time_s = lake.table("beats").collect()["recording", "time_s"].row(3)
    cells = {"recording": name, "reason": "seen"}
    beat = cells | {"action": "relabel", "time_s": time_s, "label": "noisy"}
    shape = beat | {"label": "paced", "scope": "shape"}
    swap = cells | {"action": "swap", "lead": "V1", "with_lead": "V2"}

    def counts():
        state = ask(viewer, "state")
        return state["n_new"], state["n_withdrawn"]

    with lake.view(browser=False, client=client) as viewer:
        add_rows(viewer, swap, beat, shape)
        apply(viewer)
        add_rows(viewer, beat)  # the same rows as before, but now the beat's wins
        assert counts() == (1, 0)
        edits = ask(viewer, "edits", recording=name)["edits"]
        assert [edit["is_applied"] for edit in edits] == [True, True, False]
        apply(viewer)

        ask(viewer, "edits", [{"old": beat}, {"old": swap, "new": swap | {"reason": "cables"}}])
        assert counts() == (1, 1)
        ask(viewer, "restore", {})
        apply(viewer)
    after = cohort.open(lake.url)
    assert after.table("corrections").collect()["label"].to_list() == [None, "paced", "noisy"]
    assert after.table("beats").collect()["label"][2:5].to_list() == ["paced", "noisy", "paced"]
