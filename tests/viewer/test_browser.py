"""A review in a real browser, from the first click to the tables of the new version."""

import re
import shutil
import threading
from contextlib import contextmanager
from types import SimpleNamespace
from urllib.parse import parse_qs, urlencode, urlsplit

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import expect

import cohort
from cohort.engine.cluster import Cluster
from cohort.engine.review.apply import apply_corrections
from cohort.engine.review.checking import checked
from cohort.viewer.endpoints import READING
from tests.fingerprints.signals import AXES, ecg_uv, write_record

PATIENT = "<img src=x onerror=alert(1)>"
FS_HZ = 250
EXCLUSION = {"action": "exclude", "recording": "broken", "reason": "unreadable"}
#: A loaded machine may take this long over a step. Each wait ends as soon as it can.
expect.set_options(timeout=120_000)


@pytest.fixture(scope="module")
def template(tmp_path_factory, client):
    """An occlusion with ectopic beats, a long recording with two ST episodes, and a broken file."""
    folder = tmp_path_factory.mktemp("review")
    growth = {"ischemia": lambda time_s: time_s / 70, "injury_uv": (60, -60, -200)}
    write_record(folder / "short.hea", ecg_uv(1, 70, FS_HZ, **growth), FS_HZ)
    course = (150, 190, 230, 260, 430, 470, 510, 540), (0, 1, 1, 0) * 2
    episodes = {"ischemia": lambda time_s: np.interp(time_s, *course), "axes": AXES[[7]]}
    day_uv = ecg_uv(40, 720, FS_HZ, injury_uv=(-220, -120, 0), **episodes)
    write_record(folder / "long.hea", day_uv, FS_HZ, ("V5",))
    (folder / "broken.hea").write_text("nonsense\n")
    rows = [f"{PATIENT},short.hea,occlusion", "p2,long.hea,rest", "p3,broken.hea,rest"]
    (folder / "manifest.csv").write_text("\n".join(["patient,path,phase", *rows]))
    return cohort.run(folder / "manifest.csv", folder / "out", client, report=False)


class Tab:
    """The page, as a reviewer's hands see it."""

    def __init__(self, context, viewer):
        self.page, self.viewer = context.new_page(), viewer
        self.page.set_default_timeout(120_000)
        self.edits = self.page.locator("#edits li:has(.remove)")

    def open(self, recording, **link):
        self.page.goto(f"{self.viewer.url}#{urlencode({'recording': recording} | link)}")
        expect(self.page.locator("#facts")).to_contain_text(recording)

    def open_beat(self, time_s, lead="V5", **link):
        self.open("short", lead=lead, time_s=f"{time_s:.3f}", **link)
        self.expect_beat(time_s)

    def expect_beat(self, time_s):
        minutes, seconds = divmod(time_s, 60)
        self.expect("#selection h3", f"Beat at {minutes:.0f}:{seconds:06.3f}")

    def expect(self, selector, text):
        expect(self.page.locator(selector)).to_contain_text(text)

    def settle(self):
        busy = "[aria-busy=true]:visible, #effect[aria-busy=true]"  # a first effect is yet hidden
        expect(self.page.locator(busy)).to_have_count(0)

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)

    def click(self, name, within="body"):
        self.page.locator(within).get_by_role("button", name=name, exact=True).first.click()

    def point(self, time_s, lead="V5"):
        """Return where on the screen a lead's trace is drawn at a time."""
        self.settle()
        where = """async ([timeS, lead]) => [
            (await import("./geometry.js")).xOf(timeS),
            (await import("./traces.js")).shownTrace(lead).yAt(timeS)]"""
        x, y = self.page.evaluate(where, [time_s, lead])
        paper = self.page.locator("#paper").bounding_box()
        return paper["x"] + x, paper["y"] + y

    def drag(self, start, end):
        self.page.mouse.move(*start)
        self.page.mouse.down()
        self.page.mouse.move(*end, steps=3)
        self.page.mouse.up()

    def expect_pending(self, count):
        """Wait until that many edits are saved, and their effect is drawn."""
        self.expect("#saved", re.compile(f"^{count} edits? saved" if count else "No edits"))
        self.settle()

    def apply(self, version):
        self.click("Apply edits")
        self.expect_version(version)

    def expect_version(self, version):
        self.expect("#dialog", "Close")
        assert f"Version {version} is ready" in self.page.inner_text("#dialog")
        self.click("Close")


@pytest.fixture
def review(template, browser, client, tmp_path):
    """A tab on a copy of the lake. No test may meet a script error, an alert or another host."""
    lake = cohort.open(shutil.copytree(template.url, tmp_path / "lake"))
    context, faults = browser.new_context(viewport={"width": 1366, "height": 768}), []
    with lake.view(browser=False, client=client) as viewer, context:
        context.on("weberror", lambda error: faults.append(error.error))
        context.on("dialog", lambda dialog: faults.append(dialog.message))
        context.on("request", lambda r: r.url.startswith(viewer.url) or faults.append(r.url))
        beats = rows(lake, "beats")
        yield SimpleNamespace(
            lake=lake,
            tab=Tab(context, viewer),
            new_tab=lambda: Tab(context, viewer),
            beats=beats,
            normal_s=beats.filter(label="normal")["time_s"].to_list(),
        )
    assert faults == []


@contextmanager
def holding(route):
    """Let no viewer answer at a route until the block ends."""
    ended, answer = threading.Event(), READING[route]
    READING[route] = lambda asked: ended.wait() and answer(asked)
    try:
        yield
    finally:
        READING[route] = answer
        ended.set()


def rows(lake, table, recording="short", **equal):
    return lake.table(table).filter(recording=recording, **equal).collect()


def at(table, time_s):
    near = table.filter((pl.col("time_s") - time_s).abs() < 0.1)
    return near.row(0, named=True) if near.height else None


def between(table, start_s, end_s):
    return table.filter(pl.col("time_s").is_between(start_s, end_s))


def test_edits_by_mouse_reach_the_tables(review):
    tab, normal_s, mouse = review.tab, review.normal_s, review.tab.page.mouse
    before = rows(review.lake, "measures", lead="V5")
    tab.open_beat(normal_s[5])
    tab.page.fill("#reason", "=seen by <b>me</b>")

    t_end_s = at(before, normal_s[5])["t_end_s"]
    tab.drag(tab.point(t_end_s), tab.point(t_end_s + 0.05))
    tab.expect_pending(1)
    qt_ms = at(before, normal_s[5])["qt_ms"]
    tab.expect("#selection tr:has-text('QT')", f"{qt_ms:.0f} → ")
    mouse.click(*tab.point(normal_s[3]))
    tab.click("Paced")
    tab.expect_pending(2)
    mouse.click(*tab.point(normal_s[7]))
    tab.click("Delete")
    tab.expect_pending(3)
    tab.expect("#effect tr >> nth=0", f"Beats{review.beats.height} → {review.beats.height - 1}")
    added_s = (normal_s[1] + normal_s[2]) / 2
    mouse.dblclick(*tab.point(added_s))
    tab.expect_pending(4)

    tab.open("short", lead="V5", time_s=32)
    tab.expect("#selection h3", "0:3")
    tab.click("Span")
    tab.drag(tab.point(29), tab.point(31))
    tab.click("Noisy")
    tab.expect_pending(5)
    tab.drag(tab.point(33, "V2"), tab.point(35, "V2"))
    tab.click("Exclude in V2")
    tab.expect_pending(6)
    tab.click("Shapes")
    tab.click("Premature", ".family:has(.quiet:has-text('ventricular'))")
    tab.expect_pending(7)
    expect(tab.page.locator(".family .quiet", has_text="ventricular")).to_have_count(0)
    tab.click("ECG")

    expect(tab.page).to_have_url(re.compile("lead=V2"))
    tab.page.reload()
    expect(tab.edits).to_have_count(7)
    tab.expect("#effect", "Δ ST level V2")
    shown = tab.page.locator("#effect tr", has_text="Δ ST level V2").locator("b").inner_text()
    tab.apply(2)
    expect(tab.page.locator("#edits .tag")).to_have_count(7)

    lake = cohort.open(review.lake.url)
    beats, measures = rows(lake, "beats"), rows(lake, "measures", lead="V5")
    assert at(measures, normal_s[5])["qt_ms"] == pytest.approx(qt_ms + 50, abs=12)  # a pixel is 10
    assert at(beats, normal_s[3])["label"] == "paced"
    assert at(beats, normal_s[7]) is None
    assert between(beats, normal_s[1] + 0.2, normal_s[2] - 0.2).height == 1
    assert set(between(beats, 29.1, 30.9)["label"]) == {"noisy"}
    span = rows(lake, "bad_spans", lead="V2", reason="review")["start_s", "end_s"].row(0)
    assert span == pytest.approx((33, 35), abs=0.02)
    ectopic_s = review.beats.filter(label="ventricular")["time_s"]
    assert [at(beats, time_s)["label"] for time_s in ectopic_s] == ["premature"] * 2
    assert set(rows(lake, "corrections")["reason"]) == {"=seen by <b>me</b>"}
    delta = rows(lake, "changes", lead="V2", index="st_j60_uv", is_end=True)["delta"].item()
    assert float(shown.replace("−", "-")) == pytest.approx(delta, rel=0.005)


def test_edits_by_keyboard_reach_the_tables_and_can_be_taken_back(review):
    tab, normal_s = review.tab, review.normal_s
    before = rows(review.lake, "measures")
    tab.open_beat(normal_s[4], "II")
    tab.press("ArrowRight", "w", "Shift+M", ">", ">", "Enter")
    tab.expect_pending(1)
    tab.press("Escape", "ArrowRight", "5")
    tab.expect_pending(2)
    tab.press("ArrowRight", "d")
    tab.expect_pending(3)
    tab.press("a")
    tab.expect_pending(4)
    tab.press("Shift+L")
    tab.page.get_by_label("Lead", exact=True).select_option("V1")
    tab.page.get_by_label("With lead").select_option("V6")
    tab.click("Swap")
    tab.expect_pending(5)
    tab.open_beat(normal_s[30], "V3")
    tab.press("[", "ArrowRight", "ArrowRight", "]", "x")
    tab.expect_pending(6)

    lake = review.lake
    episodes = rows(lake, "st_episodes", "long")
    assert episodes.height == 2
    tab.open("long")
    expect(tab.page.locator("#episodes li")).to_have_count(2)
    tab.press("e", "n", "e", "y")
    tab.expect_pending(8)
    tab.expect("#effect", "lead by lead2 → 1")
    tab.press("r")
    tab.expect("#reviewed-count", "1 of 3 reviewed")
    tab.expect("#facts", "short")  # the next in the queue

    tab.page.reload()
    tab.expect_pending(9)
    tab.apply(2)
    lake = cohort.open(lake.url)
    beats, measures = rows(lake, "beats"), rows(lake, "measures")
    for time_s in (normal_s[5], normal_s[40]):
        old, new = (at(each.filter(lead="II"), time_s)["t_end_s"] for each in (before, measures))
        assert new - old == pytest.approx(0.02, abs=0.003)
    assert at(beats, normal_s[6])["label"] == "noisy"
    outcomes = rows(lake, "correction_outcomes")
    assert set(outcomes["outcome"]) == {"applied"} and {"add", "delete"} < set(outcomes["action"])
    assert at(beats, normal_s[7])["label"] == "normal"
    r_uv = [
        each.filter(lead=x)["r_amp_uv"].median() for each, x in ((before, "V6"), (measures, "V1"))
    ]
    assert r_uv[1] == pytest.approx(r_uv[0], rel=0.02)
    usable = [at(measures.filter(lead="V3"), time_s)["usable"] for time_s in normal_s[30:33]]
    assert usable == [False] * 3
    assert rows(lake, "st_episodes", "long")["peak_s"].to_list() == [episodes["peak_s"][1]]
    assert rows(lake, "corrections", "long")["action"].to_list() == ["reject", "accept", "reviewed"]

    tab.press("Control+z", "Control+z", "Control+z")
    tab.expect_pending(3)
    tab.press("Control+Enter")
    tab.click("Apply without them")
    tab.expect_version(3)
    assert rows(cohort.open(lake.url), "st_episodes", "long").equals(episodes)


def test_two_tabs_follow_each_other_and_undo_only_their_own(review, client):
    one, other, normal_s = review.tab, review.new_tab(), review.normal_s
    one.open_beat(normal_s[2])
    other.open_beat(normal_s[4])
    one.press("2")
    other.expect_pending(1)
    other.press("4")
    expect(one.edits).to_have_count(2)
    expect(one.page.locator("#undo")).to_be_enabled()  # a poll can overtake the answer to an edit
    one.page.reload()
    one.click("Undo")
    expect(other.edits).to_have_text([re.compile("paced")])
    one.click("Redo")
    expect(other.edits).to_have_count(2)
    other.page.get_by_label("Reason", exact=True).first.fill("wide and early")
    other.press("Enter")
    expect(one.page.get_by_label("Reason", exact=True).first).to_have_value("wide and early")

    apply_corrections(review.lake, checked(review.lake, [EXCLUSION]), cluster=Cluster(client))
    one.click("Apply edits")
    one.expect("#dialog-title", "newer version, 2")
    one.click("Cancel")

    path = one.viewer.corrections
    path.write_text(path.read_text().replace("paced", "pased", 1))
    one.expect("#banner", "pased")
    one.viewer.stop()
    one.expect("#banner", "does not answer")


def test_the_queue_the_trend_the_calipers_and_the_link(review):
    tab, page = review.tab, review.tab.page
    page.goto(tab.viewer.url)
    tab.expect("#queue-rows li >> nth=0", "brokenIt failed")
    tab.expect("#failure", "could not be processed")
    page.fill("#search", "nobody")
    tab.expect("#queue-empty", "No recording matches")
    page.fill("#search", "<IMG")
    tab.press("Enter")
    expect(page.locator("#patient")).to_have_text(PATIENT)

    page.select_option("#index", "rr_ms")
    tab.expect("#trend-note", "not used")
    series = review.beats.drop_nulls("rr_ms")
    place = series["rr_ms"].arg_max()
    tab.settle()
    x, y = page.evaluate("async (n) => (await import('./trend.js')).pointAt(n)", place)
    page.click("#trend", position={"x": x, "y": y})
    tab.expect_beat(time_s := series["time_s"][place])
    expect(page).to_have_url(re.compile(f"time_s={time_s:.3f}"))
    link = parse_qs(urlsplit(page.url).fragment)
    assert (link["recording"], link["lead"]) == (["short"], ["II"])

    tab.press("c")
    x, y = tab.point(time_s)
    tab.drag((x, y), (x + 100, y - 40))  # 25 mm and 10 mm
    expect(page.locator("#paper")).to_have_attribute(
        "aria-description", re.compile("1000 ms · 60/min · 1000 µV")
    )
    tab.press("?")
    tab.expect("#dialog", "Undo Ctrl Z")
    page.goto(f"{tab.viewer.url}#recording=nothing")
    tab.expect("#no-recording", "has no recording 'nothing'")


def test_a_caller_does_not_wait_for_the_polls_that_come_after_it(review):
    review.tab.open("short")
    polled = """async () => {
        let nRuns = 0;
        const load = (await import("./api.js")).oneAtATime(async () => {
            if (++nRuns < 5) load();
            await new Promise(requestAnimationFrame);
        });
        await load();
        return nRuns;
    }"""
    assert review.tab.page.evaluate(polled) <= 2


def test_a_click_counts_although_the_beats_values_arrive_during_it(review):
    tab, page = review.tab, review.tab.page
    # The page asks about the next lead only when it has drawn the first answer.
    with page.expect_request(re.compile("api/beat.*lead=V2")), holding("beat"):
        tab.open_beat(review.normal_s[3])
        page.locator("#selection").get_by_role("button", name="Paced").hover()
        page.mouse.down()
        tab.press("ArrowUp")
    page.mouse.up()
    expect(tab.edits).to_have_text([re.compile("paced")])
    tab.expect("#selection h3", "in V2")


def test_keys_that_are_typed_ahead_go_to_the_next_recording(review):
    tab, page = review.tab, review.tab.page
    page.goto(tab.viewer.url)
    tab.expect("#facts", "broken")
    with holding("recording"):
        tab.press("j", "r")
    tab.expect_pending(1)
    assert pl.read_csv(tab.viewer.corrections)["action", "recording"].rows() == [
        ("reviewed", "long")
    ]
    tab.expect("#facts", "short")
    page.go_back()
    tab.expect("#facts", "long")


@pytest.mark.parametrize("way", ["click", "search", "address"])
def test_keys_go_to_a_recording_that_is_still_opening(review, way):
    tab, page = review.tab, review.tab.page
    page.goto(tab.viewer.url)
    tab.expect("#facts", "broken")
    with holding("recording"):
        with page.expect_request(re.compile("api/recording.*=long")):
            if way == "click":
                page.locator("#queue-rows a", has_text="long").click()
            elif way == "search":
                page.fill("#search", "long")
                tab.press("Enter")
            else:
                page.goto(f"{tab.viewer.url}#recording=long")
        tab.press("r")
    tab.expect_pending(1)
    assert pl.read_csv(tab.viewer.corrections)["action", "recording"].rows() == [
        ("reviewed", "long")
    ]
