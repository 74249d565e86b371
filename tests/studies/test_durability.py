"""Real processes, really interrupted."""

import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from qubolab.studies import Study, load_runs

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals and limits")
RUNS = 40
SCRIPT = f"""
import resource, signal, sys, time
from qubolab.studies import Study

def slow(problem, rng):
    print("run", flush=True)
    time.sleep(0.03)
    return rng.choice([-1, 1], problem.num_variables)

signal.signal(signal.SIGINT, signal.default_int_handler)
study = Study({{"family": "sk", "size": 5}}, slow, seeds={RUNS})
if "full" in sys.argv:
    Study({{"family": "sk", "size": 5}}, slow).run("runs.sqlite")
    _, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (24_000, hard))
    try:
        study.run("runs.sqlite")
    except OSError as error:
        print(error)
    resource.setrlimit(resource.RLIMIT_FSIZE, (hard, hard))
study.run("runs.sqlite")
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    return lambda *words: subprocess.Popen(
        [sys.executable, "script.py", *words], cwd=tmp_path, stdout=subprocess.PIPE, text=True
    )


def count_runs(process):
    return process.communicate()[0].splitlines().count("run")


@pytest.mark.parametrize("blow", ["SIGINT", "SIGKILL"])
def test_finished_runs_survive(start, tmp_path, blow):
    process = start()
    for _ in range(10):
        assert process.stdout.readline() == "run\n"
    process.send_signal(getattr(signal, blow))
    process.communicate()
    kept = load_runs(tmp_path / "runs.sqlite")
    assert 9 <= len(kept) < RUNS
    assert set(kept["stop_reason"]) == {kept["stop_reason"][0]}
    assert count_runs(start()) == RUNS - len(kept)
    assert sorted(load_runs(tmp_path / "runs.sqlite")["seed"]) == list(range(RUNS))


def test_a_full_disk_loses_not_even_the_run_in_hand(start, tmp_path):
    printed = start("full").communicate()[0]
    assert "make room" in printed
    assert printed.splitlines().count("run") == len(load_runs(tmp_path / "runs.sqlite")) == RUNS


def test_two_processes_share_the_work(start, tmp_path):
    processes = start(), start()
    assert sum(map(count_runs, processes)) == len(load_runs(tmp_path / "runs.sqlite")) == RUNS
    assert [process.returncode for process in processes] == [0, 0]


def test_reading_a_store_keeps_this_processs_locks(tmp_path):
    store = tmp_path / "what? 100% #1.sqlite"
    Study({"family": "sk", "size": 5}, "rounding").run(store)
    rival = (
        "import sqlite3, sys; sqlite3.connect(sys.argv[1], timeout=0).execute('BEGIN IMMEDIATE')"
    )
    with closing(sqlite3.connect(store)) as writer:
        writer.execute("BEGIN IMMEDIATE")
        assert len(load_runs(store)) == 1
        tried = subprocess.run([sys.executable, "-c", rival, store], capture_output=True)
    assert b"database is locked" in tried.stderr


@pytest.mark.parametrize("content", [b"x", b"-1,2\n0,-1\n" * 500])
def test_a_file_that_is_no_database_is_left_alone(tmp_path, content):
    (path := tmp_path / "mine.csv").write_bytes(content)
    with pytest.raises(OSError, match="untouched"):
        Study({"family": "sk", "size": 5}, "rounding").run(path)
    assert path.read_bytes() == content
