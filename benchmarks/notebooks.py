"""How long a user waits, in a real JupyterLab."""

import statistics
import tempfile
import time
from pathlib import Path

from benchmarks.harness import benchmark, check
from qubolab._files import bundled


def _first_figure(notebook):
    from tests.browser import PanelView, chromium_page, jupyter_lab, run_all

    with (
        tempfile.TemporaryDirectory() as folder,
        jupyter_lab(Path(folder)) as server,
        chromium_page() as page,
    ):
        run_all(page, server, notebook)
        started, panel = time.perf_counter(), PanelView(page, 0)
        panel.root.scroll_into_view_if_needed()
        page.wait_for_function("document.querySelector('.qubolab-panel .main-svg')")
        return time.perf_counter() - started


@benchmark
def first_figure():
    """Seconds from Run All to a figure, as the median of three new servers and browsers."""
    for path in sorted(bundled("notebooks").glob("*.ipynb")):
        check(path.stem, statistics.median(_first_figure(path.name) for _ in range(3)), "<=", 5)
