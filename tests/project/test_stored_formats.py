"""Files as each format's version wrote them. They are never regenerated."""

import shutil
from pathlib import Path

import qubolab as ql
from qubolab.studies import Study, load_runs

FIXTURES = Path(__file__).parent.parent / "fixtures"


def test_problems_of_version_1():
    bqm = ql.read(FIXTURES / "problem-v1.qubolab").to_bqm()
    assert (dict(bqm.linear), bqm.offset) == ({"a": 1, ("b", 2): -2.5, 3: 0}, 7)
    assert (bqm.quadratic["a", ("b", 2)], bqm.quadratic["a", 3]) == (0.1, -4)
    assert ql.read(FIXTURES / "polynomial-v1.qubolab").energy({"a": 1, "b": -1, "c": 1}) == -2.5
    constrained = ql.read(FIXTURES / "constrained-v1.qubolab")
    assert (constrained.energy([1, 1]), constrained.violations([1, 1])) == (-6, {0: 1})


def test_a_result_of_version_1():
    result = ql.Result.load(FIXTURES / "result-v1.zip")
    assert result.sample == {"a": -1, ("b", 2): 1, 3: -1}
    assert (result.optimal, result.options["states"], len(result.samples)) == (True, 2, 2)


def test_a_study_of_version_1_resumes_from_its_store(tmp_path):
    shutil.copytree(FIXTURES, tmp_path, dirs_exist_ok=True)
    stored = load_runs(tmp_path / "store-v1.sqlite")
    runs = Study.from_file(tmp_path / "study-v1.toml").run()
    assert len(runs) == 12
    assert list(runs["seconds"]) == list(stored["seconds"])
    assert ql.read(FIXTURES / "problem-v1.qubolab").energy(runs["state"][11]) == runs["energy"][11]
