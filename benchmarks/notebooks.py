"""How long a user waits, in a real JupyterLab."""

import contextlib
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.harness import benchmark, check, show, timed
from qubolab._files import bundled

NOTEBOOKS = sorted(bundled("notebooks").glob("*.ipynb"))


@contextlib.contextmanager
def _after_run_all(notebook):
    from tests.browser import chromium_page, jupyter_lab, panel_views, run_all

    with (
        tempfile.TemporaryDirectory() as folder,
        jupyter_lab(Path(folder)) as server,
        chromium_page() as page,
    ):
        run_all(page, server, notebook.name)
        yield page, panel_views(page, notebook)


def _first_figure(notebook):
    with _after_run_all(notebook) as (page, panels):
        started = time.perf_counter()
        panels[0].root.scroll_into_view_if_needed()
        page.wait_for_function("document.querySelector('.qubolab-panel .main-svg')")
        return time.perf_counter() - started


def _rerun(panel):
    # A rerun may end with the words that are already there, so watch for the change itself.
    panel.status.evaluate(
        """status => {
            window.rerun = null;
            let started;
            document.addEventListener("click", () => (started = performance.now()), {
                once: true,
                capture: true,
            });
            new MutationObserver((_, observer) => {
                if (status.innerText.includes("Done")) {
                    window.rerun = (performance.now() - started) / 1000;
                    observer.disconnect();
                }
            }).observe(status, { childList: true, subtree: true });
        }"""
    )
    panel.press("Run")
    return panel.page.wait_for_function("window.rerun", polling=100).json_value()


@benchmark
def importing():
    """Seconds for a new Python to start and import the package, as the median of five."""
    command = [sys.executable, "-c", "import qubolab"]
    seconds = statistics.median(timed(subprocess.check_call, command)[1] for _ in range(5))
    check("import qubolab", seconds, "<=", 1)


@benchmark
def first_figure():
    """Seconds from Run All to a figure, as the median of three new servers and browsers."""
    for path in NOTEBOOKS:
        check(path.stem, statistics.median(_first_figure(path) for _ in range(3)), "<=", 5)


@benchmark
def default_rerun():
    """Seconds from pressing Run to Done, for each panel at its defaults; the median of three."""
    rows = []
    for path in NOTEBOOKS:
        with _after_run_all(path) as (_, panels):
            for panel in panels:
                panel.wait()
            for number, panel in enumerate(panels, 1):
                seconds = statistics.median(_rerun(panel) for _ in range(3))
                rows.append({"notebook": path.stem, "panel": number, "seconds": seconds})
    check("slowest panel, about 2 s", show(rows)["seconds"].max(), "<=", 2.5)
