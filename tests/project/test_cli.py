import json

import pytest

from qubolab._files import bundled
from qubolab.cli import main
from qubolab.cli.lab import copy_notebooks

PETERSEN = str(bundled("data") / "examples" / "petersen.txt")


def test_solve_prints_text_or_json(capsys):
    assert main(["solve", PETERSEN, "--time-limit", "0.1"]) == 0
    assert "Objective (maximised):      12" in capsys.readouterr().out
    assert (
        main(["solve", "--solver", "anneal", "--sweeps", "50", "--no-quench", "--json", PETERSEN])
        == 0
    )
    printed = json.loads(capsys.readouterr().out)
    assert (printed["objective"], printed["options"]["sweeps"], len(printed["sample"])) == (
        12,
        50,
        10,
    )


def test_solve_takes_a_family(capsys):
    assert main(["solve", "zephyr:size=1,seed=3", "--solver=anneal", "--json"]) == 0
    assert len(json.loads(capsys.readouterr().out)["sample"]) == 48


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.txt"], "no file"),
        (["G22"], "save it as"),
        ([PETERSEN, "--solver", "x"], "Valid: auto"),
        ([PETERSEN, "--threads", "0"], "threads"),
    ],
)
def test_an_error_is_one_line(capsys, arguments, message):
    assert main(["solve", *arguments]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_copying_notebooks_keeps_a_users_edits(tmp_path):
    first, second, *_ = copy_notebooks(tmp_path / "mine")
    first.write_text("edited")
    second.unlink()
    copy_notebooks(tmp_path / "mine")
    assert first.read_text() == "edited"
    assert second.read_bytes() == (bundled("notebooks") / second.name).read_bytes()
