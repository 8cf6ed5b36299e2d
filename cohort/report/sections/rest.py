"""HF-QRS at rest: Guillem's figures and three tables."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import polars as pl

from cohort.leads import in_profile_order
from cohort.report.blocks import Block, Drawing, Grid, Text
from cohort.report.declare import Section
from cohort.report.figures import profiles, zones
from cohort.report.figures.stretches import example
from cohort.report.reader import MAX_NAMED_GROUPS, Reader, Row, collect
from cohort.report.wording import (
    MISSING,
    SUMMARY_KEY,
    Lines,
    counted,
    lead_name,
    listed,
    p_cell,
    summary,
)
from cohort.tables.pieces import pieces_of_query

#: Each piece of `raz` offers this many stretches as the example.
MAX_CANDIDATES = 50


def figures(lake: Reader) -> Iterator[Block]:
    order = (-pl.col("n_leads"), -pl.col("n_zones"), "recording", "stretch")
    keys, fullest = ["patient", "recording", "stretch"], []
    # A stretch that the pieces cut in two may be passed over, as any example will do.
    for piece in pieces_of_query(lake.table("raz"), [*keys, "hfqrs_uv", "raz"]):
        if len(measured := piece.having("hfqrs_uv")):
            stretches, place = measured.distinct(keys)
            n_zones = np.bincount(place, measured.columns["raz"] == 1)
            counted_leads = stretches.with_columns(n_leads=np.bincount(place), n_zones=n_zones)
            fullest.append(counted_leads.sort(order).head(MAX_CANDIDATES))
    if not fullest:
        return
    yield Drawing(zones.body_surface)
    yield Drawing(profiles.rest_profiles)
    for arguments in example(lake, "raz", pl.concat(fullest).sort(order)):
        yield Drawing(zones.envelopes, *arguments)
    yield Drawing(zones.filters)


def zone_tables(lake: Reader) -> Iterator[Block]:
    if lake.has("raz_groups") and lake.zones_by_samples:
        yield Text(
            "An earlier release found these zones, by a rule that nearly every lead meets. Run the "
            "job again before you use them."
        )
    tables = (
        ("raz_groups", "Reduced amplitude zones", 2, ("reduction", "_uv"), "HF-QRS reduction (µV)"),
        ("raz_wide_groups", "Wide zones", 3, ("width", "_ms"), "Width (ms)"),
    )
    for name, title, paper_table, column, heading in tables:
        rows, note = lake.group_rows(name)
        zone_order = pl.Enum(rows["zone"].unique(maintain_order=True))
        yield Grid.of(
            f"{title}, as in Guillem's Table {paper_table}.",
            rows.sort(pl.col("zone").cast(zone_order), maintain_order=True),
            ("Where", "zone"),
            ("Group", lake.row_name),
            ("Patients with one", lambda row: f"{row['n_with']:,} of {row['n_patients']:,}"),
            ("p", p_cell("p_with")),
            ("Leads with one, of those measured", _leads_measured),
            ("Such leads in a patient", partial(summary, stem="leads")),
            ("p", p_cell("p_leads")),
            (heading, partial(summary, stem=column[0], suffix=column[1])),
            align="llr",
            note=f"{SUMMARY_KEY} A patient's leads are counted if there is one. Each p is against "
            f"the reference group, by Fisher's exact test and Welch's t-test, uncorrected. {note}",
        )


def _leads_measured(row: Row) -> str:
    if row["n_leads_measured"] is None:
        return MISSING
    each = "–".join(map(str, sorted({row["leads_measured_min"], row["leads_measured_max"]})))
    return Lines(f"{row['n_leads_with']:,} of {row['n_leads_measured']:,}\n{each} a patient")


def amplitudes(lake: Reader) -> Iterator[Block]:
    rows, note = lake.group_rows("raz_amplitudes")
    yield Grid.of(
        "HF-QRS in each lead, as in Guillem's Table 1",
        rows.sort(
            pl.col("lead").cast(pl.Enum(in_profile_order(rows["lead"]))), maintain_order=True
        ),
        ("Lead", lambda row: lead_name(row["lead"])),
        ("Group", lake.row_name),
        ("n", "n_patients"),
        ("HF-QRS (µV)", partial(summary, stem="hfqrs", suffix="_uv")),
        ("Reduction (µV)", "reduction_uv"),
        ("p", p_cell("p_value")),
        align="llr",
        note=f"{SUMMARY_KEY} Welch's t-test against the reference group, uncorrected. {note}",
        folded=True,
    )


def findings(lake: Reader) -> Iterator[str]:
    groups, _ = lake.groups_in("raz_wide_groups", MAX_NAMED_GROUPS)
    rows = collect(lake.of_groups("raz_wide_groups", groups).filter(zone="all")).sort("group")
    shares = [
        f"{row['n_with']:,} of {row['n_patients']:,} ({lake.row_name(row)}{_wide_leads(row)})"
        for row in rows.iter_rows(named=True)
    ]
    if shares:
        yield f"At rest, patients with a wide reduced amplitude zone in a lead: {listed(shares)}."


def _wide_leads(row: Row) -> str:
    if row["n_leads_measured"] is None:
        return ""
    return f"; {row['n_leads_with']:,} of {counted(row['n_leads_measured'], 'measured lead')}"


def methods(lake: Reader) -> Iterator[str]:
    raz = lake.settings.raz
    if lake.has("raz_groups"):
        maxima = (
            "two of its maxima that"
            if lake.zones_by_samples
            else "two maxima of the filtered QRS's peaks, and likewise of its troughs, that each "
            f"exceeded {raz.peak_span_points} neighbours on either side and"
        )
        yield (
            f"At rest, the envelope of a template of {raz.min_beats} or more beats was its "
            f"rectified high-frequency QRS, low-pass filtered at {raz.envelope_hz:g} Hz. A reduced "
            f"amplitude zone lay between {maxima} reached "
            f"{raz.min_peak_percent:g}% of the highest. It was wide beyond {raz.wide_ms:g} ms at "
            "half its height in the envelope [guillem]."
        )


REST = Section("rest", "HF-QRS at rest", (figures, zone_tables, amplitudes), 70, findings, methods)
