"""The methods, written from the settings that the run used, with citations and provenance."""

import posixpath
import re
from collections.abc import Iterator
from typing import Any

from cohort.analyses.order import all_analyses
from cohort.report.blocks import Block, Grid, Heading, Items, Text
from cohort.report.declare import Section, all_sections
from cohort.report.reader import Reader, collect
from cohort.report.sections.corrections import review_in_short
from cohort.report.wording import listed
from cohort.settings import declarations, resolve

REFERENCES = {
    "taddei": "Taddei A and others. The European ST-T database. Eur Heart J 1992.",
    "jager": "Jager F and others. Long-term ST database. Med Biol Eng Comput 2003.",
    "okin": "Okin PM, Kligfield P. J Am Coll Cardiol 1995.",
    "pueyo": "Pueyo E, Arciniega A, Laguna P. High-frequency signature of the QRS complex across "
    "ischemia quantified by QRS slopes. Computers in Cardiology 2005.",
    "romero": "Romero D, Pueyo E, Ringborn M, Laguna P. Spatial characterization of ischemia in "
    "12-lead ECG recordings during PCI using both depolarization and repolarization indices. "
    "Computers in Cardiology 2009.",
    "alcaine": "Alcaine A, Bailón R, Romero D, Pueyo E, Laguna P. Very-low-frequency modulation of "
    "QRS slopes in patients with angina pectoris. Computing in Cardiology 2011.",
    "omer": "Omer N, Abboud S, Granot Y. Clinical performance of high frequency QRS analysis for "
    "detecting ischemia using a limited sampling rate. Computing in Cardiology 2017.",
    "thygesen": "Thygesen K and others. Fourth Universal Definition of Myocardial Infarction. "
    "Journal of the American College of Cardiology 2018.",
    "guillem": "Guillem MS, Millet J, Bodí V, Bollmann A. Analysis of high-frequency QRS "
    "components obtained from body surface potential mapping in anterior myocardial infarction. "
    "Computers in Cardiology 2005.",
    "bell": "Bell RM, McCaffrey DF. Bias reduction in standard errors for linear regression with "
    "multi-stage samples. Survey Methodology 2002.",
    "westfall": "Westfall PH, Young SS. Resampling-Based Multiple Testing. Wiley 1993.",
}
_CITATION = re.compile(rf"\[({'|'.join(REFERENCES)})\]")


def paragraphs(lake: Reader) -> Iterator[Block]:
    # The statistics of the study's design rest on all the measures, so they come last.
    sections = sorted(all_sections(), key=lambda section: section.is_open)
    writers = (_beats, _high_frequency, *(section.methods for section in sections))
    texts = [" ".join(write(lake)) for write in writers]
    cited = list(dict.fromkeys(_CITATION.findall(" ".join(texts))))
    for text in filter(None, texts):
        yield Text(_CITATION.sub(lambda found: f"[{cited.index(found[1]) + 1}]", text))
    if cited:
        yield Heading("References")
        yield Items([REFERENCES[name] for name in cited], numbered=True)


def _beats(lake: Reader) -> Iterator[str]:
    settings = lake.settings
    version, measures = lake.lake.provenance["software"]["ecg-cohort"], settings.measures
    data = "Simulated recordings" if lake.simulated else "Recordings"
    yield f"{data} were processed with ecg-cohort {version}, under the preset {settings.preset}."
    if not lake.is_current(*all_analyses()):
        yield "Another release ran the analyses, and details may differ from this description."
    kinds = set(lake.recordings["status", "kind"].filter(status="ok")["kind"].unique())
    if "series" in kinds:
        some = "some" if "signal" in kinds else "all"
        yield f"For {some} recordings, per-beat indices were imported as measured elsewhere."
    if "signal" in kinds and lake.has("beats"):
        if electrodes := settings.leads.wilson_electrodes:
            yield f"Leads were referred to the mean of {listed(electrodes)}."
        annotated = f"read from .{settings.files.beat_annotations.lstrip('.')} annotation files"
        found = annotated if lake.has("annotations") else "detected in all leads together"
        paced = ", dominant paced ones included," * settings.beats.paced_is_normal
        yield (
            f"Beats were {found}. Only normal beats{paced} were used, outside the spans in which a "
            "lead was missing, flat, clipped, overflowing, noisy or disturbed by mains."
        )
        template = f"averages of {measures.template_beats} neighbouring beats"
        yield (
            "The baseline was removed with a cubic spline through each beat's mean level over "
            f"{measures.knot_window_ms:g} ms before the QRS, and waves were delineated with "
            f"wavelets on {template if measures.template_beats > 1 else 'single beats'}."
        )
        window = f" (mean over {measures.level_window_ms:g} ms)" * (measures.level_window_ms > 0)
        yield (
            f"Each beat gave the ST level 60 ms after the J point{window}, the R, S and T "
            "amplitudes, the QRS duration, and the QRS upslope and downslope as least-squares "
            f"lines over {measures.slope_window_ms:g} ms around the steepest points "
            "[pueyo] [romero]."
        )
        if collect(lake.table("measures").select("qrs_pattern").drop_nulls().head(1)).height:
            yield (
                f"Q, R, S and R′ were named by their order, if they reached "
                f"{measures.min_wave_uv:g} µV, and followed from beat to beat. A QS complex's "
                "downslope ran from its onset."
            )
    if lake.has("corrections"):
        yield from review_in_short(lake)


def _high_frequency(lake: Reader) -> Iterator[str]:
    if not collect(lake.table("hfqrs").drop_nulls("hfqrs_uv").head(1)).height:
        return
    hfqrs = lake.settings.hfqrs
    if hfqrs.highpass_hz:
        yield f"For HF-QRS, signals were first high-pass filtered at {hfqrs.highpass_hz:g} Hz."
    if hfqrs.notch:
        yield f"Mains was notched above {hfqrs.max_mains_percent:g}% of a lead's power."
    yield (
        f"High-frequency QRS (HF-QRS) was the RMS over the QRS of the {hfqrs.low_hz:g}–"
        f"{hfqrs.high_hz:g} Hz band (Butterworth of order {hfqrs.filter_order}, forward and "
        f"backward), in an average of the aligned beats that correlated at "
        f"{hfqrs.min_correlation:g} or more with their template, taken every "
        f"{hfqrs.block_s:g} s [pueyo]."
    )
    if 2 * hfqrs.high_hz in lake.recordings["fs_hz"] or lake.has("stress_decimated"):
        yield f"At {2 * hfqrs.high_hz:g} samples a second the filter was a high-pass [omer]."
    if lake.has("changes"):
        lag = ", and Δ was corrected for its lag" * hfqrs.correct_lag
        yield (
            f"During occlusions the average was exponential, with a time constant of "
            f"{hfqrs.memory_s:g} s{lag}. A lead was rejected if its noise exceeded "
            f"{hfqrs.max_noise_uv:g} µV or differed from the control's by more than "
            f"{hfqrs.max_noise_difference_uv:g} µV."
        )


def provenance(lake: Reader) -> Iterator[Block]:
    run = lake.lake.provenance
    # The folders above the source may name a person or a site, and a report is passed around.
    source = posixpath.basename(run["source"].replace("\\", "/"))
    rows = [
        ("Source", source + " (simulated)" * lake.simulated),
        ("Run", f"Version {lake.lake.version}, started {run['started_at']}"),
        ("Digest", run["digest"]),
        ("Software", ", ".join(f"{name} {number}" for name, number in run["software"].items())),
    ]
    yield Heading("Provenance")
    yield Grid("The run behind this report.", ("", ""), rows, "lt")
    usual = resolve(run["preset"]).flat()
    used = {key: value for key, value in lake.settings.flat().items() if key in run["settings"]}
    units = {key: declared.metadata["unit"] for key, declared in declarations()}
    changed = [
        (key, _value(value, units[key]), _value(usual[key], units[key]))
        for key, value in used.items()
        if value != usual[key]
    ]
    caption = f"Settings that differ from the preset {run['preset']}."
    yield Grid(caption, ("Setting", "Used", "Preset"), changed, "ltt")
    every = [(key, _value(value, units[key])) for key, value in used.items()]
    yield Grid("Every setting", ("Setting", "Value"), every, "tt", folded=True)


def _value(value: Any, unit: str) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, tuple):
        return ", ".join(value) or "none"
    return f"{value:.10g} {unit}".strip() if isinstance(value, int | float) else value or "none"


METHODS = Section("methods", "Methods", (paragraphs, provenance), 90)
