"""Files that a release wrote must open in every later one. Add files here, and never rewrite them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spgym
from spgym.studies.study import run_study

DATA = Path(__file__).parents[1] / "data"


def recorded(folder):
    return json.loads((folder / "totals.json").read_text("utf-8"))


@pytest.mark.parametrize(
    "file", sorted(DATA.glob("format-*/*.spgym")), ids=lambda file: f"{file.parent.name}/{file.stem}"
)
def test_a_saved_policy_earns_what_it_did(file):
    policy, known = spgym.load_policy(file), recorded(file.parent)
    result = spgym.evaluate(policy.problem, policy, paths=np.array(known["paths"]), jobs=1)
    assert result.totals().iloc[:, 0].tolist() == pytest.approx(known["totals"][file.stem], rel=1e-5)


@pytest.mark.parametrize("folder", sorted(DATA.glob("format-*")), ids=lambda folder: folder.name)
def test_a_saved_result_and_its_instance_open(folder):
    result = spgym.load_result(folder / "result")
    assert result.totals()["dldr"].tolist() == pytest.approx(recorded(folder)["totals"]["dldr"])
    problem = spgym.make_problem(instance=folder / "result" / "instance.json")
    assert problem == spgym.load_policy(folder / "dldr.spgym").problem


def test_a_stored_study_resumes_with_all_its_pieces(tmp_path):
    folder = shutil.copytree(DATA / "format-1" / "study", tmp_path / "study")
    before = pd.read_csv(folder / "results" / "table.csv")
    table = run_study(folder / "study.toml", folder / "results", jobs=1)
    assert table.attrs["reused"] == len(before)
    assert table["mean"].tolist() == pytest.approx(before["mean"].tolist())
    assert all("unaudited" in warnings[0] for warnings in table["warnings"])
