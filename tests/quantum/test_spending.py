"""Every way to a remote solver passes the gate. What was spent is read from the server."""

import _thread
import gc
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.pool import ThreadPool

import dimod
import pandas as pd
import pytest
import requests
from dwave.system import DWaveCliqueSampler, DWaveSampler, EmbeddingComposite, LeapHybridSampler
from dwave.system.testing import MockDWaveSampler

import qubolab as ql
from qubolab import figures
from qubolab.cli import main
from qubolab.live import Panel
from qubolab.quantum import connect, embed, estimate
from qubolab.studies import Study, load_runs

PROBLEM = ql.generate("sk", size=9, couplings="pm1")
CONSTRAINED = ql.generate("constrained", size=10, slack=0)


class Private(dimod.Sampler):
    """Keeps its sampler under a name of its own."""

    parameters = property(lambda _: {})
    properties = property(lambda _: {})

    def __init__(self):
        self._kept = {"inner": [EmbeddingComposite(connect())]}

    def sample(self, bqm):
        return self._kept["inner"][0].sample(bqm)


class Connecting:
    """Holds nothing that could give it away before it is called."""

    def sample(self, bqm):
        with DWaveSampler() as chip:
            return EmbeddingComposite(chip).sample(bqm)


class Pooled(Connecting):
    def sample(self, bqm):
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(super().sample, bqm).result()


def as_function(problem, rng):
    return Connecting().sample(problem.to_bqm()).first.sample


def nested(problem, rng):
    return ql.solve(problem, "qpu", reads=1).sample


def nested_in_a_pool(problem, rng):
    with ThreadPool(1) as pool:
        return pool.apply(nested, (problem, rng))


class InOtherPool(Connecting):
    def sample(self, bqm):
        with ThreadPool(1) as pool:
            return pool.apply(super().sample, (bqm,))


WRAPPERS = {
    "nested in a pool": lambda: nested_in_a_pool,
    "in another kind of pool": InOtherPool,
    "clique": DWaveCliqueSampler,
    "embedding": lambda: EmbeddingComposite(connect()),
    "private": Private,
    "connecting": Connecting,
    "pooled": Pooled,
    "function": lambda: as_function,
    "nested": lambda: nested,
    "ours": lambda: ql.Sampler("qpu", reads=1),
}
every_wrapper = pytest.mark.parametrize("make", WRAPPERS.values(), ids=WRAPPERS)


def in_panel(work):
    def experiment(size=1):
        work()
        return figures.lines(pd.DataFrame({"x": [0], "y": [size]}), "x", "y")

    return Panel(experiment, size=(1, 9))


def wait_until(condition):
    while not condition():
        time.sleep(0.01)


@pytest.fixture
def browser_mode(monkeypatch):
    monkeypatch.setenv("QUBOLAB_HEADLESS", "0")


@every_wrapper
def test_a_wrapped_qpu_is_called_once_announced_labelled_and_timed(leap, make, capsys):
    result = ql.solve(PROBLEM, make(), time_limit=60)
    assert leap.submissions == 1
    assert "will take about" in capsys.readouterr().err
    assert result.solver.endswith(" (live)")
    assert result.stats["access_seconds"] == pytest.approx(leap.spent)
    assert (result.stats["problem_ids"], result.stats["graph_id"]) == (["job-1"], "01abc")


@every_wrapper
def test_a_wrapped_qpu_needs_consent_and_a_budget(leap, make):
    with pytest.raises(PermissionError, match="Press Run"):
        in_panel(lambda: ql.solve(PROBLEM, make()))
    with pytest.raises(ValueError, match="nothing was submitted"):
        ql.solve(PROBLEM, make(), budget=0.001)
    assert leap.submissions == 0


@every_wrapper
def test_a_wrapped_oracle_stops_at_its_budget(leap, make):
    result = ql.solve(CONSTRAINED, "lagrangian", oracle=make(), oracle_options={"budget": 0.04})
    assert result.solver == "lagrangian (live)"
    assert result.stats["access_seconds"] == pytest.approx(leap.spent)
    assert (result.stop_reason, leap.submissions) == ("budget", 2)


def test_an_oracle_without_a_budget_has_the_default_one(leap, monkeypatch):
    monkeypatch.setattr("qubolab.annealer.gate.DEFAULT_BUDGET", 0.05)
    result = ql.solve(CONSTRAINED, "lagrangian", oracle=EmbeddingComposite(connect()))
    assert result.stop_reason == "budget"
    assert 0.03 < leap.spent <= 0.05


def test_a_panel_that_calls_ocean_itself_spends_only_on_run(leap, browser_mode):
    panel = in_panel(lambda: Connecting().sample(PROBLEM.to_bqm()))
    with pytest.raises(PermissionError):
        _ = panel.figure
    panel._start(pressed=True)
    assert len(panel.data) == leap.submissions == 1
    assert f"{leap.spent:.3g} s of live access time" in panel._status.value


def test_ocean_is_left_alone_outside_a_solve(leap):
    ql.solve(PROBLEM, "qpu", reads=1)
    leap.queue_from = 2
    with DWaveSampler() as chip:
        samples = chip.sample_ising({chip.nodelist[0]: 1}, {})
        assert not samples.done()
        leap.has_queued.wait()
        leap.release()


@pytest.mark.parametrize("limit", [3, 20])
def test_a_hybrid_solver_gets_the_limit_as_given(leap, limit):
    with LeapHybridSampler() as hybrid:
        result = ql.solve(PROBLEM, hybrid, time_limit=limit)
        with pytest.raises(ValueError, match="nothing was submitted"):
            ql.solve(PROBLEM, hybrid, time_limit=limit, budget=2)
    assert [job["time_limit"] for job in leap.jobs] == [limit]
    assert (result.solver, result.stats["access_seconds"]) == ("LeapHybridSampler (live)", limit)


class Elsewhere(dimod.RandomSampler):
    calls = 0

    def sample(self, bqm, **parameters):
        self.calls += 1
        return super().sample(bqm, **parameters)


@pytest.mark.parametrize(
    "sign", [{"session": requests.Session()}, {"properties": {"category": "qpu"}}]
)
def test_another_service_errs_on_the_safe_side(sign):
    sampler = Elsewhere()
    vars(sampler).update(sign)
    with pytest.raises(PermissionError):
        in_panel(lambda: ql.solve(PROBLEM, sampler))
    assert ql.solve(PROBLEM, sampler, time_limit=60).solver == "Elsewhere (live)"
    assert sampler.calls == 1


@pytest.mark.filterwarnings("ignore:.*not mocked")
def test_local_samplers_are_not_taken_for_remote(leap):
    for sampler in (Elsewhere(), EmbeddingComposite(MockDWaveSampler())):
        in_panel(lambda sampler=sampler: ql.solve(PROBLEM, sampler))
        assert "live" not in ql.solve(PROBLEM, sampler).solver
    copy_of_a_chip = MockDWaveSampler()
    copy_of_a_chip.original = connect()
    assert ql.solve(PROBLEM, "qpu", sampler=copy_of_a_chip).solver == "qpu (emulated)"
    assert ql.solve(PROBLEM, lambda _, rng, budget: [budget] * 9, budget=-1).sample[0] == -1


@pytest.mark.parametrize("has_started", [False, True])
@pytest.mark.parametrize("make", [lambda: "qpu", DWaveCliqueSampler, Private])
def test_stop_cancels_a_job_though_the_time_limit_has_passed(leap, browser_mode, make, has_started):
    leap.queue_from = 1
    leap.ignores_cancels = has_started
    solver = make()
    panel = in_panel(lambda: ql.solve(PROBLEM, solver, time_limit=0))
    panel._start(pressed=True)
    leap.has_queued.wait()
    panel.stop()
    panel._job.finished.wait()
    wait_until(lambda: leap.cancelled)
    assert (leap.cancelled, leap.jobs) == (["job-1"], [])
    assert panel._status.value.startswith("Stopped")
    assert len(in_panel(list).data) == 1


def test_ctrl_c_cancels_the_queued_job_and_keeps_the_others(leap, monkeypatch):
    monkeypatch.setattr("qubolab.solvers.solve._last_interrupt", float("-inf"))
    leap.queue_from = 3
    threading.Thread(target=lambda: leap.has_queued.wait() and _thread.interrupt_main()).start()
    with pytest.warns(UserWarning, match="Interrupted"):
        result = ql.solve(PROBLEM, "qpu", reads=500)
    assert (len(result.samples), leap.cancelled, leap.submissions) == (200, ["job-3"], 3)


def test_a_later_job_is_not_left_in_the_queue_past_the_time_limit(leap, monkeypatch):
    leap.queue_from = 2
    monkeypatch.setattr(
        "qubolab.solvers.clock.Clock.seconds", lambda _: 99.0 * leap.has_queued.is_set()
    )
    result = ql.solve(PROBLEM, "qpu", reads=500, time_limit=50)
    assert (result.stop_reason, len(result.samples), leap.cancelled) == (
        "time_limit",
        100,
        ["job-2"],
    )


def test_no_client_is_left_running(leap):
    def client_threads():
        return {thread for thread in threading.enumerate() if "_do_" in thread.name}

    before = client_threads()
    ql.solve(PROBLEM, "qpu", reads=1)
    ql.solve(CONSTRAINED, "lagrangian", oracle="qpu", oracle_options={"reads": 1, "budget": 0.02})
    estimate(PROBLEM)
    embed(PROBLEM)
    with pytest.raises(ValueError, match="budget"):
        ql.solve(PROBLEM, "qpu", budget=0)
    assert client_threads() <= before
    chip = connect()
    threads = client_threads() - before
    assert len(threads) == 16
    del chip
    gc.collect()
    for thread in threads:
        thread.join()


@pytest.mark.parametrize("solver", ["qpu", ql.Sampler("qpu")])
def test_a_study_states_its_total_before_the_first_job(leap, capsys, solver):
    Study(PROBLEM, [{"solver": solver, "reads": 1, "budget": 2}, "descent"], seeds=3).run()
    first = capsys.readouterr().err.splitlines()[0]
    assert first.startswith("3 runs use remote hardware, for at most 6 s")


@pytest.mark.parametrize("solver", [{"solver": "qpu", "reads": 1}, as_function])
def test_a_total_budget_holds_across_resumptions(leap, tmp_path, solver):
    study = Study(PROBLEM, [solver, "descent"], seeds=5)
    for _ in range(2):
        with pytest.warns(UserWarning, match="3 of 10 runs.*total_budget"):
            runs = study.run(tmp_path / "s", total_budget=0.04)
        assert (leap.submissions, len(load_runs(tmp_path / "s"))) == (2, 7)
    assert list(runs["stop_reason"][2:5]) == ["budget"] * 3
    assert study.run(tmp_path / "s", total_budget=1)["error"].isna().all()
    assert leap.submissions == 5


def test_a_run_that_the_total_cuts_short_is_kept_and_marked(leap, tmp_path):
    setting = {"solver": "lagrangian", "oracle": "qpu", "oracle_options": {"reads": 1}}
    with pytest.warns(UserWarning, match="ran out during this run"):
        Study(CONSTRAINED, setting).run(tmp_path / "s", total_budget=0.04)
    (stats,) = load_runs(tmp_path / "s")["stats"]
    assert 0 < stats["access_seconds"] == pytest.approx(leap.spent)
    assert leap.spent <= 0.04


def test_a_study_file_and_the_command_name_the_total(leap, tmp_path):
    (file := tmp_path / "s.toml").write_text(
        'seeds = 4\ntotal_budget = 0.02\ninstances = [{family = "sk", size = 5}]\n'
        'solvers = [{solver = "qpu", reads = 1}]\n'
    )
    with warnings.catch_warnings(action="always"):
        assert (main(["study", str(file)]), leap.submissions) == (1, 1)
    assert (main(["study", str(file), "--total-budget", "1"]), leap.submissions) == (0, 4)


def test_a_study_without_consent_stores_no_failure(leap, tmp_path):
    with pytest.raises(PermissionError):
        in_panel(lambda: Study(PROBLEM, as_function).run(tmp_path / "s"))
    assert (leap.submissions, len(load_runs(tmp_path / "s"))) == (0, 0)


def test_consent_and_the_total_hold_on_a_cluster(leap, tmp_path):
    distributed = pytest.importorskip("distributed")

    def hidden(problem, rng):
        import qubolab

        return qubolab.solve(problem, "qpu", reads=1).sample

    plain = {"solver": "qpu", "sampler": connect(), "reads": 1}
    with distributed.LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        for solver in (plain, hidden):
            with pytest.raises(PermissionError):
                in_panel(lambda solver=solver: Study(PROBLEM, solver).run(cluster=cluster))
        assert leap.submissions == 0
        with pytest.warns(UserWarning, match="1 of 6 runs"):
            runs = Study(PROBLEM, [plain, hidden, "descent"], seeds=2).run(
                tmp_path / "s", cluster=cluster, total_budget=0.05
            )
    assert list(runs["solver"][:3]) == ["qpu (live)", "qpu (live)", "hidden (live)"]
    assert leap.submissions == 3


def test_solves_side_by_side_keep_their_own_accounts(leap):
    is_open = threading.Event()
    may_end = threading.Event()

    def local(problem, rng):
        is_open.set()
        may_end.wait()
        return [1] * 9

    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(ql.solve, PROBLEM, local, budget=0)
        is_open.wait()
        second = pool.submit(ql.solve, PROBLEM, "qpu", reads=1)
        second.add_done_callback(lambda _: may_end.set())
    assert (first.result().solver, second.result().solver) == ("local", "qpu (live)")


def test_a_cell_that_runs_meanwhile_gives_a_panels_pool_no_consent(leap, browser_mode):
    cell_has_begun = threading.Event()

    def experiment():
        cell_has_begun.wait()
        nested_in_a_pool(PROBLEM, None)

    def cell(problem, rng):
        cell_has_begun.set()
        panel._job.finished.wait()
        return [1] * 9

    panel = in_panel(experiment)
    ql.solve(PROBLEM, cell)
    assert (type(panel._job.error).__name__, leap.submissions) == ("NoConsent", 0)


@pytest.mark.filterwarnings("ignore:.*runs failed")
@pytest.mark.parametrize("ending", [KeyboardInterrupt, RuntimeError])
def test_attempts_that_left_no_result_count_against_the_total(leap, tmp_path, ending):
    def pays_and_fails(problem, rng):
        nested(problem, rng)
        raise ending

    for _ in range(4):
        with suppress(KeyboardInterrupt):
            Study(PROBLEM, pays_and_fails).run(tmp_path / "s", total_budget=0.04, retry_failed=True)
    assert leap.submissions == 2


def test_a_refusal_names_the_jobs_that_were_paid_for(leap):
    with pytest.raises(ValueError, match="keeps the answers to job-1, job-2"):
        ql.solve(PROBLEM, lambda *given: [nested(*given) for _ in range(3)], budget=0.04)


def test_a_connections_solver_outlives_its_sampler(leap):
    solver = connect().solver
    gc.collect()
    assert solver.sample_ising({min(solver.nodes): 1}, {}).energies[0] == -1


def test_a_wrapped_stand_in_is_labelled():
    for sampler in (ql.Sampler("svmc"), EmbeddingComposite(ql.quantum.Emulator("pegasus", 3))):
        assert ql.solve(PROBLEM, sampler).solver.endswith(" (emulated)")
