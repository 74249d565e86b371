"""Ocean's real client, against a server on the loopback interface."""

import logging
import traceback

import dimod
import networkx as nx
import numpy as np
import pytest
from leap import TOKEN
from minorminer.utils import verify_embedding
from oracles import random_bqm, spectrum

import qubolab as ql
from qubolab.live import Panel
from qubolab.quantum import Emulator, Schedule, embed, estimate
from qubolab.studies import Study

DENSE = ql.Problem.from_bqm(random_bqm(10, "integer", vartype="BINARY", offset=7.0))


def test_an_embedded_problem_is_batched_gauged_and_timed(leap, capsys):
    result = ql.solve(DENSE, "qpu", reads=250)
    assert "s of QPU time" in capsys.readouterr().err
    assert (result.solver, result.energy) == ("qpu (live)", spectrum(DENSE).min())
    assert [job["reads"] for job in leap.jobs] == [100, 100, 50]
    first, second = (np.array(list(job["bqm"].linear.values())) for job in leap.jobs[:2])
    assert not np.array_equal(np.sign(first), np.sign(second))
    stats = result.stats
    assert stats["access_seconds"] == pytest.approx(sum(job["access"] for job in leap.jobs))
    assert stats["programming_seconds"] == pytest.approx(0.042)
    assert stats["longest_chain"] > 1


def test_a_native_problem_goes_as_it_is_within_the_longest_job(leap):
    problem = ql.generate("pegasus", size=3)
    result = ql.solve(problem, "qpu", reads=300, reads_per_gauge=1000, anneal_time_us=2000)
    assert (result.stats["embedding"], result.stats["reads"]) == ("native", 300)
    assert len(leap.jobs) == 3


def test_a_ferromagnet_keeps_within_the_coupling_sums(leap):
    magnet = ql.Problem.from_ising({}, {(u, v): -1 for u in range(14) for v in range(u)})
    pause = Schedule.of("linear").with_pause(0.4, 0.5)
    assert ql.solve(magnet, "qpu", reads=10, schedule=pause, anneal_time_us=100).energy == -91
    assert leap.jobs[0]["anneal_schedule"][1:3] == [[20, 0.4], [70, 0.4]]


def test_nothing_is_submitted_without_budget_or_consent(leap):
    assert estimate(DENSE, reads=1000)["jobs"] == 10
    with pytest.raises(ValueError, match="nothing was submitted"):
        ql.solve(DENSE, "qpu", reads=1000, budget=0.05)
    with pytest.raises(ValueError, match="anneal_time_us must be"):
        ql.solve(DENSE, "qpu", anneal_time_us=5000)
    with pytest.raises(PermissionError, match="Press Run"):
        Panel(lambda reads=10: ql.solve(DENSE, "qpu", reads=reads), reads=(1, 100))
    assert leap.submissions == 0


def test_a_failure_half_way_keeps_the_jobs_before_it(leap, tmp_path, caplog):
    caplog.set_level(logging.INFO)
    leap.fail_from = 3
    with pytest.warns(UserWarning, match="job 3 of 4 failed.*quota") as caught:
        result = ql.solve(DENSE, "qpu", reads=400)
    assert (len(result.samples), result.stop_reason) == (200, "error")
    assert TOKEN not in repr([result.stats, result.options, caught[0].message, caplog.text])


def test_a_store_holds_no_token(leap, tmp_path):
    from dwave.system import DWaveSampler

    with DWaveSampler() as sampler:
        runs = Study(DENSE, {"solver": "qpu", "sampler": sampler, "label": "mine"}).run(
            tmp_path / "s"
        )
    assert list(runs["solver"]) == ["mine (live)"]
    assert TOKEN.encode() not in (tmp_path / "s").read_bytes()


def test_a_rejected_job_and_a_bad_token_are_explained(leap, monkeypatch):
    leap.fail_from = 1
    with pytest.raises(RuntimeError, match=r"job 1 of 1 failed.*quota") as rejected:
        ql.solve(DENSE, "qpu")
    monkeypatch.setenv("DWAVE_API_TOKEN", TOKEN + "x")
    with pytest.raises(RuntimeError, match=r"(?i)token") as refused:
        ql.solve(DENSE, "qpu")
    for caught in (rejected, refused):
        assert TOKEN not in "".join(traceback.format_exception(caught.value))


def test_without_a_token_nothing_falls_back(leap, monkeypatch):
    monkeypatch.delenv("DWAVE_API_TOKEN")
    with pytest.raises(RuntimeError, match=r"dwave config create.*emulator"):
        ql.solve(DENSE, "qpu")


def test_kerberos_stops_at_its_budget(leap):
    pytest.importorskip("hybrid")
    result = ql.solve(
        DENSE, "kerberos", subproblem_size=6, subproblem_reads=10, budget=0.04, iterations=50
    )
    assert (result.solver, result.stop_reason) == ("kerberos (live)", "budget")
    assert 0 < sum(job["access"] for job in leap.jobs) <= 0.04


def test_the_emulator_refuses_what_a_chip_would():
    chip = Emulator("zephyr", 1)
    with pytest.raises(dimod.exceptions.BinaryQuadraticModelStructureError):
        chip.sample(random_bqm(20))
    with pytest.raises(ValueError, match="ranges"):
        chip.sample_ising({0: 5}, {}, auto_scale=False)
    with pytest.raises(ValueError, match="one job"):
        chip.sample_ising({0: 1}, {}, num_reads=1000, annealing_time=2000)


def test_weak_chains_break_and_strong_ones_hold():
    problem, chip = ql.generate("sk", size=16, couplings="pm1"), Emulator("pegasus", 4)
    weak, strong = (ql.solve(problem, "qpu", sampler=chip, chain_strength=k) for k in (0.1, 6))
    assert weak.solver == "qpu (emulated)"
    assert weak.stats["chain_break_fraction"] > 0.2 > 0.01 > strong.stats["chain_break_fraction"]


def test_the_timing_model_follows_the_recorded_runs():
    from qubolab.annealer.access_time import modelled_access_us
    from qubolab.instances.recorded import mean_curves

    runs = mean_curves().query("solver == 'qa_dwave' and lattice_size == 16")
    reads, jobs = runs["budget"], np.ceil(runs["budget"] / 100)
    modelled = jobs * modelled_access_us(reads / jobs, runs["anneal_time_us"]) / 1e6
    assert np.median(np.abs(modelled / runs["solve_seconds"] - 1)) < 0.1


@pytest.mark.parametrize("lattice", ["pegasus", "zephyr"])
def test_small_cliques_are_embedded(lattice):
    chip = Emulator(lattice, 3)
    for size in range(10, 0, -1):
        chains = embed(ql.generate("sk", size=size), chip, "clique")
        assert verify_embedding(chains, nx.complete_graph(size), nx.Graph(chip.edgelist))
    assert len(chains[0]) == 1


def test_unit_couplings_on_advantage2_go_out_at_full_strength(leap):
    leap.become_advantage2()
    result = ql.solve(ql.generate("zephyr", size=3, couplings="pm1"), "qpu", reads=1)
    (job,) = leap.jobs
    assert np.abs(list(job["bqm"].quadratic.values())) == pytest.approx(1, abs=1e-11)
    assert result.stats["scale"] == pytest.approx(1, abs=1e-11)


def test_a_coupling_group_that_binds_is_filled_exactly(leap):
    leap.become_advantage2()
    leap.properties["per_group_coupling_range"] = [-3.0, 2.0]
    result = ql.solve(ql.generate("zephyr", size=3, couplings="pm1"), "qpu", reads=1)
    (sums,) = leap.coupling_sums(leap.jobs[0]["bqm"]).values()
    assert max(min(sums) / -3, max(sums) / 2) == pytest.approx(1)
    assert result.stats["scale"] == pytest.approx(max(leap.jobs[0]["bqm"].quadratic.values()))


def test_a_result_names_its_chip_and_jobs(leap):
    stats = ql.solve(DENSE, "qpu", reads=101).stats
    assert (stats["graph_id"], stats["problem_ids"]) == ("01abc", ["job-1", "job-2"])
    assert stats["scale"] == min(stats["job_scales"]) > 0


def test_times_are_rounded_as_the_service_does_before_they_are_checked(leap):
    assert ql.solve(DENSE, "qpu", reads=1, anneal_time_us=0.496).stats["anneal_time_us"] == 0.5
    for schedule, fault in [
        ([(0, 0), (10.001, 0.5), (10.004, 0.5), (20, 1)], "rising"),
        ([(0, 0), (9.996, 0.5), (10.014, 0.53), (20, 1)], "steeper"),
    ]:
        with pytest.raises(ValueError, match=fault):
            ql.solve(DENSE, "qpu", schedule=schedule)
    assert leap.submissions == 1


REVERSAL = [(0, 1), (5, 0.45), (25, 0.45), (30, 1)]


def test_a_reverse_anneal_starts_from_its_states_in_every_gauge(leap):
    starts = np.random.default_rng(0).integers(2, size=(3, 10))
    result = ql.solve(DENSE, "qpu", reads=6, schedule=REVERSAL, initial_states=starts)
    assert sorted(result.samples.tolist()) == sorted(starts.tolist() * 2)
    assert [job["reinitialize_state"] for job in leap.jobs] == [True] * 3


@pytest.mark.parametrize(("reads", "jobs"), [(2, 2), (7, 5), (700, 10)])
def test_each_distinct_start_gets_its_share_of_the_reads(leap, reads, jobs):
    starts = np.eye(5, 10, dtype=int).repeat(20, axis=0)
    result = ql.solve(DENSE, "qpu", reads=reads, schedule=REVERSAL, initial_states=starts)
    _, counts = np.unique(result.samples, axis=0, return_counts=True)
    assert (leap.submissions, len(counts), counts.sum()) == (jobs, min(reads, 5), reads)
    assert np.ptp(counts) <= 1


def test_a_fast_anneal_has_its_own_range(leap):
    no_fields = ql.generate("sk", size=6)
    ql.solve(no_fields, "qpu", reads=1, fast_anneal=True, anneal_time_us=0.007)
    assert (leap.jobs[0]["fast_anneal"], leap.jobs[0]["annealing_time"]) == (True, 0.007)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"schedule": REVERSAL}, "needs both"),
        ({"initial_states": [0] * 10}, "needs both"),
        ({"schedule": [(0, 1), (5, -0.1), (9, 1)], "initial_states": [0] * 10}, "from 0 to 1"),
        ({"fast_anneal": True}, "no fields"),
        ({"fast_anneal": True, "anneal_time_us": 0.004}, "from 0.005"),
        ({"fast_anneal": True, "schedule": REVERSAL}, "no pause"),
        ({"anneal_time_us": 0.1}, "fast_anneal=True allows less"),
        ({"fast_anneal": True, "sampler": Emulator("pegasus", 3)}, "cannot make fast"),
        ({"schedule": REVERSAL, "sampler": Emulator("pegasus", 3)}, "cannot make reverse"),
    ],
)
def test_an_impossible_anneal_is_refused_before_it_is_sent(leap, options, message):
    with pytest.raises(ValueError, match=message):
        ql.solve(DENSE, "qpu", **options)
    assert leap.submissions == 0
