"""How quickly the viewer jumps in a day-long recording and opens a large queue, in a browser."""

import contextlib
import io
import shutil
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

import numpy as np
import polars as pl
from playwright.sync_api import Browser, Page

import cohort
from benchmarks.browser import chromium
from benchmarks.cohorts import long_record, short_records
from benchmarks.pages import markdown_table, run_benchmark
from benchmarks.timing import cpu_s, machine, verdict
from cohort.lake.catalogue import Catalogue, member_rows, written_rows
from cohort.lake.files import LakeFiles, new_name
from cohort.lake.ingests import STUDY_STEP
from cohort.lake.parts import Result, Written, write_tables
from cohort.leads import STANDARD
from cohort.stats.review_queue import review_queue

SHORT_S, LONG_S = 300, 86_400
FEW, MANY, REAL_RECORDS = 1000, 100_000, 200
JUMPS, OPENINGS, PAN_FRAMES = 30, 7, 60
MOST_JUMP_RATIO, IMMEDIATE_MS, MOST_QUEUE_RATIO = 2, 100, 1.25
WAIT_MS = 300_000
#: After a jump the page updates its address, which must not fall into the other page's jump.
PAUSE_MS = 250

#: Follows a link, or enters a time under "Go to". Returns the milliseconds until the paper is
#: drawn with its marks.
FOLLOW = """(where) => new Promise((resolve) => {
    const [paper, box] = ["paper", "go-to"].map((id) => document.getElementById(id));
    const enter = new KeyboardEvent("keydown", { key: "Enter" });
    const start = performance.now();
    const watcher = new MutationObserver(() => {
        if (paper.ariaBusy !== "false") return;
        watcher.disconnect();
        resolve(performance.now() - start);
    });
    watcher.observe(paper, { attributeFilter: ["aria-busy"] });
    if (where.startsWith("#")) location.hash = where;
    else Object.assign(box, { value: where }).dispatchEvent(enter);
})"""
#: Pans a little in each frame, and returns the milliseconds for a frame.
PAN = """async (frames) => {
    const [{ state }, { panTo }] = [await import("./state.js"), await import("./navigation.js")];
    const start = performance.now();
    for (let frame = 0; frame < frames; frame++) {
        panTo(state.startS + state.squareS / 4);
        await new Promise(requestAnimationFrame);
    }
    return (performance.now() - start) / frames;
}"""


def main() -> None:
    run_benchmark(__doc__, "viewer", section)


def section(data: Path, folder: Path) -> str:
    for name, duration_s in (("short", SHORT_S), ("long", LONG_S)):
        long_record(data, folder / "day" / name, duration_s)
    short_records(data, folder / "records", range(REAL_RECORDS))
    # A phase of the study's own gets beats and marks, and skips what the viewer does not show.
    manifest = folder / "day" / "manifest.csv"
    manifest.write_text("patient,path,phase\n1,short.hea,day\n2,long.hea,day\n")
    options = {"report": False, "workers": 1}
    day = cohort.run(manifest, folder / "day-out", settings={"design.phases": "day"}, **options)
    real = cohort.run(folder / "records", folder / "real", **options)
    versions = [_repeated(real, n // REAL_RECORDS) for n in (FEW, MANY)]
    with chromium() as browser, contextlib.redirect_stdout(io.StringIO()):
        jumps, queues = _jump_rows(browser, day), _queue_rows(browser, versions)
    return "\n\n".join(
        [
            "## The viewer",
            f"`python -m benchmarks.viewer --write`, on {machine()}, in Chromium without a GPU, at "
            "1366 × 768. Times are wall times. The recordings repeat a PTB record, 12 leads at "
            f"1 kHz. A jump is the median of {JUMPS}, taken in turns, from Enter to the 12 "
            "leads loaded and drawn with their marks.",
            markdown_table(["", "5 minutes", f"{LONG_S / 3600:g} hours", "ratio", "target"], jumps),
            f"The large lakes repeat the catalogue entries and study tables of {REAL_RECORDS} "
            f"PTB-XL records. Each time is the median of {OPENINGS}, taken in turns. Ranking "
            f"{MANY:,} recordings takes {_ranking_us(real, folder):.1f} µs of CPU each, once, "
            "when a version is made.",
            markdown_table(["", f"{FEW:,}", f"{MANY:,} recordings", "ratio", "target"], queues),
        ]
    )


def _row(what: str, few_ms: float, many_ms: float, most_ratio: float | None = None) -> list[str]:
    ratio = many_ms / few_ms
    target = f"{most_ratio:g}×: {verdict(ratio <= most_ratio)}" if most_ratio else ""
    return [what, f"{few_ms:,.0f} ms", f"{many_ms:,.0f} ms", f"{ratio:.2f}×", target]


def _new_page(browser: Browser) -> Page:
    page = browser.new_page(viewport={"width": 1366, "height": 768})
    page.set_default_timeout(WAIT_MS)
    return page


def _link(recording: str, time_s: float, square_s: float = 0.2) -> str:
    shown = "".join(f"&show={lead}" for lead in STANDARD)
    return f"#recording={recording}&lead=II&time_s={time_s:.3f}&square_s={square_s}{shown}"


def _jump_rows(browser: Browser, lake: cohort.Lake) -> list[list[str]]:
    rng, durations_s = np.random.default_rng(0), {"short": SHORT_S, "long": LONG_S}
    # The first signal that a process shows also pays for its imports.
    with lake.view(browser=False) as viewer, _new_page(browser) as page:
        page.goto(viewer.url + _link("short", 0))
        _until(page, "#paper[aria-busy=false]")
    with lake.view(browser=False) as viewer:
        pages = {name: _new_page(browser) for name in durations_s}
        first_ms = []
        for name, page in pages.items():
            page.goto(f"{viewer.url}#recording=none")
            page.wait_for_selector("text=cannot be opened")
            first_ms.append(page.evaluate(FOLLOW, _link(name, 0)))
            page.wait_for_selector("#trend[aria-busy=false]")
        jumps_ms: dict[str, list[float]] = {name: [] for name in pages}
        for jump in range(JUMPS):
            for name, page in pages.items():
                # Halves take turns, so that no jump lands on what the page already holds.
                share = rng.uniform(0.55, 1) if jump % 2 == 0 else rng.uniform(0, 0.45)
                jumps_ms[name].append(page.evaluate(FOLLOW, f"{share * durations_s[name]:.3f}"))
                page.wait_for_timeout(PAUSE_MS)
        # Each recording whole, and then the half of it that fits at the next faster speed.
        whole_ms, frame_ms = [], []
        for (name, page), squares_s in zip(pages.items(), ((12, 6), (2880, 1440)), strict=True):
            whole_ms.append(page.evaluate(FOLLOW, _link(name, 0, squares_s[0])))
            page.evaluate(FOLLOW, _link(name, 0, squares_s[1]))
            frame_ms.append(page.evaluate(PAN, PAN_FRAMES))
            page.close()
    jump = _row("a jump", *map(median, jumps_ms.values()), MOST_JUMP_RATIO)
    jump[-1] += f"; {IMMEDIATE_MS} ms: {verdict(median(jumps_ms['long']) <= IMMEDIATE_MS)}"
    return [
        jump,
        _row("the slowest jump", *map(max, jumps_ms.values())),
        _row("opening the recording", *first_ms),
        _row("zooming out to all of it, the first time", *whole_ms),
        _row("a frame while panning, zoomed out", *frame_ms),
    ]


def _ms(action: Callable[[], object]) -> float:
    started_s = time.perf_counter()
    action()
    return 1000 * (time.perf_counter() - started_s)


def _queue_rows(browser: Browser, urls: list[str]) -> list[list[str]]:
    rounds = [[_opening_ms(browser, url) for url in urls] for _ in range(OPENINGS)]
    start, queue, recording, search = np.median(rounds, axis=0).T
    return [
        _row("opening the page, until the queue shows", *queue, MOST_QUEUE_RATIO),
        _row("before that, opening the lake and starting to serve", *start),
        _row("after it, until the first ECG shows", *recording),
        _row("a search", *search),
    ]


def _opening_ms(browser: Browser, url: str) -> list[float]:
    with contextlib.ExitStack() as stack:
        page, viewers = stack.enter_context(_new_page(browser)), []

        def start() -> None:
            viewers.append(stack.enter_context(cohort.open(url).view(browser=False)))

        def open_queue() -> None:
            page.goto(viewers[0].url, wait_until="commit")
            _until(page, "#queue-rows li")

        def search() -> None:
            page.fill("#search", "no such patient")
            _until(page, "#queue-empty:not([hidden])")

        steps = start, open_queue, lambda: _until(page, "#paper[aria-busy=false]"), search
        return list(map(_ms, steps))


def _until(page: Page, selector: str) -> None:
    """Look in each frame. Playwright's own waiting looks ever more rarely."""
    look = """async (selector) => {
        while (!document.querySelector(selector)) await new Promise(requestAnimationFrame);
    }"""
    page.evaluate(look, selector)


def _copies(rows: pl.DataFrame, times: int) -> pl.DataFrame:
    """Repeat rows under other names. The first copy keeps its own, and so its files."""
    prefixes = pl.DataFrame({"prefix": ["", *(f"copy{n:04}/" for n in range(1, times))]})
    names = {"recording", "patient", "part", "key"} & set(rows.columns)
    copied = prefixes.join(rows, how="cross", maintain_order="left_right")
    return copied.with_columns(**{n: pl.col("prefix") + pl.col(n) for n in names}).drop("prefix")


def _repeated(real: cohort.Lake, times: int) -> str:
    """Return a lake whose newest version lists each of the real recordings several times."""
    files = LakeFiles(shutil.copytree(real.url, f"{real.url}-{times}"))
    catalogue = Catalogue(files)
    results = catalogue.results().drop_nulls("recording").drop("written_ms")
    stored = catalogue.stored_files().join(results, "part", "semi")
    results, stored = _copies(results, times), _copies(stored, times)
    tables = {
        name: _copies(real._as_stored(name).collect(), times)
        for name in ("recordings", "stretches", "review_queue")
    }
    tables["review_queue"] = tables["review_queue"].sort(-pl.col("points"), "recording")
    part = write_tables(files, tables)
    study = written_rows(Written([part], [Result(new_name(), STUDY_STEP, part=part.id)]))
    results = pl.concat([results, study["result", ""]], how="diagonal")
    catalogue.log.commit({("result", ""): results})
    members = member_rows(results, results, pl.concat([stored, study["file", ""]], how="diagonal"))
    catalogue.publish(members, real.provenance | {"digest": new_name(), "covariates": []})
    return files.url


def _ranking_us(real: cohort.Lake, folder: Path) -> float:
    repeated = ("recordings", "beats", "quality", "warnings")
    for name in repeated:
        rows = _copies(real._as_stored(name).collect(), MANY // REAL_RECORDS)
        rows.write_parquet(folder / f"{name}.parquet", compression="lz4")

    def table(name: str) -> pl.LazyFrame:
        path = folder / f"{name}.parquet"
        return pl.scan_parquet(path) if name in repeated else real._as_stored(name)

    return 1e6 * cpu_s(lambda: review_queue(table)) / MANY


if __name__ == "__main__":
    main()
