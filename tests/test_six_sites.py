"""The lesson docs/six-sites.md, run from the command line and checked from the files that it writes."""

import json

import numpy as np
import pandas as pd
import pytest
from builders import ROOT
from typer.testing import CliRunner

from battopt.cli.commands import app

STUDY = ROOT / "examples" / "six_sites" / "study.toml"


def battopt(*arguments):
    result = CliRunner().invoke(app, [str(argument) for argument in arguments])
    assert result.exit_code == 0, result.output
    return result.output


def test_the_lesson_shows_a_study_that_has_no_warning():
    assert STUDY.read_text(encoding="utf-8") in (ROOT / "docs" / "six-sites.md").read_text(encoding="utf-8")
    assert "valid, with no warning" in battopt("check", STUDY)


def test_the_answer_keeps_to_the_question(tmp_path):
    battopt("run", STUDY, "--paths", 2, "--out", tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))
    plants, flows, cash = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("plants", "flows", "cash_flow"))

    assert summary["saving_gap"] <= 0.02
    assert summary["npv_usd"] == pytest.approx(560e6, rel=0.02)  # the lesson's figure, within the gap
    assert summary["replay"]["audit_violations"] == summary["rollout"]["audit_violations"] == 0

    invested = plants["investment_usd"].sum()
    assert invested <= 500e6 * (1 + 1e-6)
    assert invested == pytest.approx(-cash["investment_usd"].sum())

    hubs = plants[plants["facility"] == "refining"]
    assert hubs["opening_year"].min() >= 2030  # with no hub this is NaN, and fails
    assert (hubs["opening_year"] - hubs["order_year"] == 3).all()
    assert flows.loc[flows["item"].str.endswith("scrap") & (flows["mass_t"] > 1e-6), "year"].max() == 2032

    net = cash[["operations_usd", "plants_usd", "investment_usd", "residual_value_usd"]].sum(axis=1)
    npv = np.polynomial.Polynomial(net)  # in 1 / (1 + rate)
    assert npv(1 / 1.1) == pytest.approx(summary["npv_usd"])
    rates = [1 / root.real - 1 for root in npv.roots() if abs(root.imag) < 1e-9 and root.real > 0]
    assert rates == pytest.approx([summary["irr"]])
