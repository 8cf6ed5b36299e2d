"""MIMIC-IV-ECG. Its only labels are the machine's, and age and sex are in MIMIC-IV itself."""

import polars as pl

from cohort.sources.collections import labels
from cohort.sources.collections.declare import Collection, Download
from cohort.sources.listing import Listing
from cohort.sources.problems import Problems

INDEX, MACHINE = "record_list.csv", "machine_measurements.csv"
PATIENTS = ("patients.csv", "patients.csv.gz", "hosp/patients.csv", "hosp/patients.csv.gz")
#: A record belongs to the first of these groups whose words its machine's report has.
GROUPS = {
    "infarct": r"infarct|\bmi\b|stemi\b",
    "abnormal": r"abnormal ecg",
    "borderline": r"borderline ecg|normal ecg except|otherwise normal",
    "normal": r"normal ecg",
}
#: Beyond these, a value such as 29999 or 32767 means that it was not measured.
MAX_MS, MAX_DEGREES = 10_000, 360
_REPORTS = [f"report_{line}" for line in range(18)]
_SPANS = {"pr": ("p_onset", "qrs_onset"), "qrs": ("qrs_onset", "qrs_end")}
_SPANS |= {"qt": ("qrs_onset", "t_end")}
_MARKS, _WAVES = ["rr_interval", "p_onset", "qrs_onset", "qrs_end", "t_end"], ("p", "qrs", "t")


def _read(download: Download, problems: Problems) -> Listing:
    index = labels.read_index(download.index, ["subject_id", "study_id", "path"], ["ecg_time"])
    table = index.with_columns(labels.header_url(download, pl.col("path")))
    present = download.found.source_rows["url"].implode()
    table = table.filter(pl.col("url").is_in(present))
    labels.warn_of_part(INDEX, table.height, index.height, problems)
    table = table.join(_patients(download, problems), on="subject_id", how="left")
    year = pl.col("ecg_time").str.extract(r"(\d{4})").cast(pl.Int64)
    table = table.select(
        "url",
        "study_id",
        patient="subject_id",
        age=year - pl.col("birth_year"),
        sex=pl.col("gender")
        .str.to_uppercase()
        .replace_strict({"F": "female", "M": "male"}, default=None),
    )
    if url := labels.beside(download, [MACHINE]):
        table = table.join(_machine(url), on="study_id", how="left")
    else:
        problems.warnings.append(f"{MACHINE} is missing, so MIMIC-IV-ECG has no groups. Fetch it.")
        table = table.with_columns(group=pl.lit(None, pl.String))
    return labels.labelled(download, table.drop("study_id"), problems)


def _patients(download: Download, problems: Problems) -> pl.DataFrame:
    names = ["subject_id", "gender", "anchor_age", "anchor_year"]
    if url := labels.beside(download, PATIENTS):
        patients = labels.read_index(url, names)
    else:
        patients = pl.DataFrame(schema=dict.fromkeys(names, pl.String))
        problems.warnings.append(
            "MIMIC-IV-ECG has no age or sex of its own. To fill them in, put MIMIC-IV's "
            f"patients.csv.gz beside {INDEX}."
        )
    birth_year = labels.number("anchor_year") - labels.number("anchor_age")
    return patients.select(
        "subject_id", "gender", birth_year=birth_year.cast(pl.Int64, strict=False)
    )


def _machine(url: str) -> pl.DataFrame:
    def within(name: str, least: float, most: float) -> pl.Expr:
        return pl.when(labels.number(name).is_between(least, most)).then(labels.number(name))

    def positive(value: pl.Expr) -> pl.Expr:
        return pl.when(value > 0).then(value)

    axes = [f"{wave}_axis" for wave in _WAVES]
    table = labels.read_index(url, ["study_id"], [*_REPORTS, *_MARKS, *axes, "bandwidth"])
    report = pl.concat_str(_REPORTS, separator="; ", ignore_nulls=True).str.to_lowercase()
    ms = {name: within(name, 0, MAX_MS) for name in _MARKS}
    return table.select(
        "study_id",
        pl.coalesce(
            pl.when(report.str.contains(words)).then(pl.lit(name)) for name, words in GROUPS.items()
        ).alias("group"),
        (60_000 / positive(ms["rr_interval"])).round().alias("machine_rate_bpm"),
        *(positive(ms[b] - ms[a]).alias(f"machine_{name}_ms") for name, (a, b) in _SPANS.items()),
        *(within(axis, -MAX_DEGREES, MAX_DEGREES).alias(f"machine_{axis}_deg") for axis in axes),
        "bandwidth",
    )


MIMIC = Collection(
    "MIMIC-IV-ECG",
    _read,
    is_index=lambda name: name.lower() == INDEX,
    headings=("subject_id", "study_id", "path"),
    tables=(MACHINE, *PATIENTS),
)
