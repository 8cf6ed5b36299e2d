"""What the search for ST episodes adds to a day's recording, for docs/performance.md."""

import argparse
import tempfile
import time
from pathlib import Path

from benchmarks.pages import DATA, markdown_table, replace_sections
from benchmarks.timing import limit_row, machine, pin_threads

STEP = "st_episodes"


def holter(data: Path, path: Path, hours: int) -> Path:
    """Write two leads at 250 Hz by repeating two real hours that hold five episodes."""
    import numpy as np

    from benchmarks.cohorts import write_header

    real = [np.fromfile(file, "<i2", offset=24) for file in sorted(data.glob("edb/*.mat"))]
    with path.with_suffix(".dat").open("wb") as file:
        for hour in range(hours):
            real[hour % len(real)].tofile(file)
    write_header(path, 250, hours * 3600 * 250, ("A", "B"), 200)
    return path.with_suffix(".hea")


def _peak_mb_since_last() -> float:
    """Read Linux's high-water mark of this process, and set it back."""
    peak_kb = int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    Path("/proc/self/clear_refs").write_text("5")
    return peak_kb * 1024 / 1e6


def costs(header: Path) -> dict[str, tuple[float, float]]:
    """Return each analysis's CPU seconds and peak megabytes, with its tables written as Parquet."""
    from cohort.analyses.apply import apply_analysis, enabled_analyses
    from cohort.analyses.declare import Inputs, Span
    from cohort.analyses.ecg import Ecg
    from cohort.engine.memory_tuning import release_free_memory
    from cohort.lake.files import LakeFiles
    from cohort.lake.parts import write_tables
    from cohort.settings import resolve
    from cohort.sources.signals.reading import open_recording
    from cohort.study import Source, Stretch
    from cohort.tables.collect import Collector

    settings, outputs, found = resolve(), {}, {}
    with open_recording(Source("day", str(header)), settings.files) as recording:
        ecg = Ecg(recording.main_signal, settings.leads)
        whole, stretch = (
            Inputs(ecg, settings, Span("", 0, ecg.duration_s)),
            Stretch("day", 0, "", "rest"),
        )
        for analysis in enabled_analyses(settings):
            release_free_memory()
            _peak_mb_since_last()
            started_s = time.process_time()
            outputs[analysis.name] = apply_analysis(analysis, whole, [stretch], outputs)
            for output in outputs[analysis.name]:
                collector = Collector(analysis.name)
                collector.add(output.tables)
                with tempfile.TemporaryDirectory() as folder:
                    write_tables(LakeFiles(folder), collector.streams())
            found[analysis.name] = time.process_time() - started_s, _peak_mb_since_last()
    return found


def section(data: Path, folder: Path, hours: int) -> str:
    from benchmarks.cohorts import long_record

    costs(holter(data, folder / "warm", 2))
    records = {
        "2 leads at 250 Hz": holter(data, folder / "holter", hours),
        "12 leads at 1 kHz": long_record(data, folder / "day", hours * 3600),
    }
    rows = []
    for name, header in records.items():
        others = costs(header)
        cpu_s, peak_mb = others.pop(STEP)
        other_s, other_mb = sum(s for s, _ in others.values()), max(mb for _, mb in others.values())
        rows += [
            limit_row(
                f"{name}: {cpu_s:.2f} s of CPU added to {other_s:.1f} s",
                100 * cpu_s / other_s,
                20,
                "%",
            ),
            limit_row(f"{name}: peak memory in the search", peak_mb, round(other_mb), "MB"),
        ]
    return "\n\n".join(
        [
            "## ST episodes",
            f"`python -m benchmarks.st_episodes --write`, on {machine()}. Each record lasts "
            f"{hours} hours. The first repeats two real hours that hold five episodes, and the "
            "second has none. "
            "The search is set against the other analyses in one process, so the cost of "
            "storing the samples does not flatter it. The target for memory is the others' peak.",
            markdown_table(["", "measured", "target", ""], rows),
        ]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=24)
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--write", action="store_true", help="replace this section of the page")
    arguments = parser.parse_args()
    pin_threads()
    with tempfile.TemporaryDirectory() as folder:
        text = section(arguments.data, Path(folder), arguments.hours)
    print(text)
    if arguments.write:
        replace_sections("performance.md", {STEP: text})


if __name__ == "__main__":
    main()
