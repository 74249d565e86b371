import nbclient
import nbformat
import pytest
from browser import find_chromium

from qubolab._files import bundled

NOTEBOOKS = sorted(bundled("notebooks").glob("*.ipynb"))


def execute(path, folder):
    notebook = nbformat.read(path, 4)
    nbclient.execute(notebook, cwd=folder, timeout=600)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert not [output for output in outputs if output.get("name") == "stderr"]
    drawn = [
        output for output in outputs if "application/vnd.plotly.v1+json" in output.get("data", {})
    ]
    assert len(drawn) >= path.read_text(encoding="utf-8").count("Panel(")


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_is_clean_and_runs_headless(path, tmp_path):
    assert not any(cell.get("outputs") for cell in nbformat.read(path, 4).cells)
    # The browser tests run the others.
    if path == NOTEBOOKS[0] or not find_chromium():
        execute(path, tmp_path)


def test_the_qpu_notebook_runs_on_the_los_alamos_files(data, tmp_path):
    execute(next(path for path in NOTEBOOKS if "qpu-versus" in path.name), tmp_path)


def test_progress_in_a_cell_is_not_shown_as_an_error(tmp_path):
    code = """
import time, qubolab.studies
slow = lambda problem, rng: time.sleep(0.4) or [1, 1]
qubolab.studies.Study({"family": "sk", "size": 2}, slow, seeds=2).run();
"""
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    outputs = nbclient.execute(notebook, cwd=tmp_path).cells[0].outputs
    assert {output.name for output in outputs} == {"stdout"}
    assert "2/2" in "".join(output.text for output in outputs)
