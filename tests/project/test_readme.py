"""The README's first example, on the part of PTB-XL that is at hand in place of a download."""

import shlex

import polars as pl
import pytest
import statsmodels.formula.api as smf

from cohort.cli import main
from tests.support import data, examples


def test_the_first_example_sets_infarcts_against_normal_ecgs(tmp_path, monkeypatch, client):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("cohort.engine.cluster.Cluster.client", lambda *_: client)
    (tmp_path / "ptb-xl").symlink_to(data("ptbxl-release"))
    (_, commands), _, (_, program), *_ = examples("README.md")
    command = shlex.split(commands.splitlines()[-1], comments=True)
    assert command[:2] == ["cohort", "run"] and main([*command[1:], "--no-report"]) == 0
    names = {}
    exec(program, names)
    effect = names["effects"].filter(lead="V3").row(0, named=True)
    assert effect["adjusted_for"].replace(" ", "") == "age,sex" and effect["high"] < 0

    levels = names["lake"].table("levels").filter(index="r_amp_uv", lead="V3").collect()
    patients = levels.drop_nulls(["level", "group", "age"]).group_by("patient", "group", "sex")
    rows = patients.agg(pl.col("level", "age").mean()).to_pandas()
    fitted = smf.ols("level ~ C(group, Treatment('NORM')) + age + sex", rows).fit()
    assert effect["estimate"] == pytest.approx(fitted.params.filter(like="[T.MI]").item(), rel=0.01)
