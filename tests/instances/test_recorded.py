import functools
import http.server

import numpy as np
import pandas as pd
import pytest

import qubolab as ql
from qubolab.instances import recorded
from qubolab.studies.tasseff import contest, published_ratios


def test_logs_agree_with_their_tabulation(data):
    keys = ["solver", "anneal_time_us", "budget"]
    logs = recorded.runs(16, 16).sort_values(keys, ignore_index=True)
    table = pd.read_csv(data / "cbfm" / "runs.csv").query("lattice_size == 16 and instance == 16")
    table = table[recorded.COLUMNS].sort_values(keys, ignore_index=True)
    pd.testing.assert_frame_equal(logs, table, check_dtype=False, rtol=1e-5, atol=1e-6)


def test_a_logged_state_has_its_logged_energy_on_our_reading_of_the_instance(data):
    log = next(data.glob("cbfm/results/*/qa0625_dwave_0002560/*/*00016.stdout")).read_text()
    fields = next(line for line in log.splitlines() if line.startswith("BQP_SOLUTION")).split(",")
    assert ql.load("cbfm-p16-16").energy(np.array(fields[5:], int)) == float(fields[3]) == -12785


def test_fetched_logs_give_the_papers_times_to_match(data, serve, monkeypatch):
    class Handler(http.server.SimpleHTTPRequestHandler):
        __init__ = functools.partialmethod(
            http.server.SimpleHTTPRequestHandler.__init__, directory=data
        )

    monkeypatch.delenv("QUBOLAB_DATA")
    monkeypatch.setenv("QUBOLAB_MIRROR", serve(Handler))
    assert not contest(16, 16).same_instance
    case = contest(16, 16, download=True)
    times = case.times_to_match(-12819)
    assert case.qpu(-12819) == pytest.approx((-12785, 1.19), abs=0.01)
    assert [times["PT-ICM (published)"], times["SA (published)"]] == pytest.approx([77, 132], abs=1)
    assert times["SVMC (published)"] == np.inf


def test_without_the_files_the_published_means_stand_in():
    case = contest(16, 1)
    assert "fresh" in case.note
    assert case.qpu(-10_000) == pytest.approx((-10_000 * (1 - 0.00252), 1.19), abs=0.03)
    assert set(case.curves(-10_000)["solver"]) >= {"QPU (recorded)", "QPU (recorded, wall time)"}
    largest = published_ratios().query("`lattice size` == 16")
    assert largest["time to match / QPU time"].min() == pytest.approx(50, rel=0.1)


def test_a_cut_off_log_is_refused(tmp_path):
    (tmp_path / "log").write_text("BQP_DATA, 5, 4, -3.0, -9, -3, -9, 0.5, 0")
    with pytest.raises(ValueError, match="no complete BQP_DATA"):
        recorded.read_log(tmp_path / "log", "qa0625_dwave_0002560")
