"""The live panel: controls, a figure, progress, Stop and Export."""

import inspect
import itertools
import os
import re
import threading
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import ipywidgets as widgets
import pandas as pd
from IPython import get_ipython
from IPython.display import display

from qubolab.figures.export import export_with_remark
from qubolab.figures.figure import table_of
from qubolab.live.chart import Chart
from qubolab.live.controls import NO_DEFAULT, as_control
from qubolab.live.job import Job
from qubolab.model.display import text_html
from qubolab.model.options import unknown
from qubolab.model.watch import Cancelled

_BY_CELL: dict[str, tuple[str | None, list["Panel"]]] = {}


def is_headless() -> bool:
    """nbclient, nbconvert and papermill differ from a browser in refusing to answer `input`."""
    if (forced := os.environ.get("QUBOLAB_HEADLESS")) is not None:
        return forced != "0"
    kernel = getattr(get_ipython(), "kernel", None)
    return kernel is None or not kernel.get_parent().get("content", {}).get("allow_stdin", True)


class Panel:
    """Reruns `experiment` with the controls' values whenever one changes.

    The experiment returns a plotly figure, or yields better and better ones. Each keyword names
    one of its parameters and gives a control: (low, high) or (low, high, step), a list or dict of
    choices, a bool, a str, or a widget. Controls start at the function's defaults. Without a
    browser the experiment runs once, at once, and its errors are raised.
    """

    def __init__(self, experiment: Callable[..., Any], /, **controls: Any) -> None:
        parameters = inspect.signature(experiment).parameters
        takes_any = any(entry.kind is entry.VAR_KEYWORD for entry in parameters.values())
        self.controls: dict[str, Any] = {}
        for name, given in controls.items():
            if name not in parameters and not takes_any:
                raise TypeError(unknown("parameter of the experiment", name, parameters))
            default = parameters[name].default if name in parameters else NO_DEFAULT
            self.controls[name] = as_control(name, given, default)
        self._experiment, self._headless = experiment, is_headless()
        self._figure: Any = None
        self._figure_subjects: list[str] = []
        self._chart: Chart | None = None if self._headless else Chart()
        self._box: Any = None
        self._job: Job | None = None
        self._lock = threading.RLock()
        self._build()
        if not self._headless:
            self._replace_predecessors()
        for control in self.controls.values():
            control.observe(self._changed, "value")
        self._start()

    @property
    def figure(self) -> Any:
        """The figure on show. This waits for a run in progress, and raises its error."""
        while (job := self._job) is not None and not job.finished.wait(0.05):
            pass
        if job is not None and job.error is not None:
            raise job.error
        if self._figure is None:
            raise RuntimeError("The panel was stopped before it had a figure; press Run.")
        return self._figure

    @property
    def data(self) -> pd.DataFrame:
        """The table behind `figure`."""
        return table_of(self.figure)

    def stop(self) -> None:
        """Cancel the run in progress, and keep the figure on show."""
        if self._job is not None:
            self._job.watcher.cancelled.set()

    def _ipython_display_(self) -> None:
        display(self._figure if self._headless else self._box)

    def _replace_predecessors(self) -> None:
        """Running a cell again would otherwise leave its old panel at work, and its chart."""
        kernel = getattr(get_ipython(), "kernel", None)
        request = kernel.get_parent() if kernel else {}
        if cell := request.get("metadata", {}).get("cellId"):
            execution, panels = _BY_CELL.get(cell, (None, []))
            if execution != request["header"]["msg_id"]:
                for panel in panels:
                    panel._retire()
                panels = []
            _BY_CELL[cell] = request["header"]["msg_id"], [*panels, self]

    def _retire(self) -> None:
        with self._lock:
            self.stop()
            for control in self.controls.values():
                control.unobserve(self._changed, "value")
            if self._chart is not None:
                self._chart.close()
            self._chart, self._box.children = None, ()

    def _changed(self, _: Any) -> None:
        self._start()

    def _build(self) -> None:
        def button(label: str, icon: str, action: Callable[[], object]) -> Any:
            made = widgets.Button(description=label, icon=icon, layout={"width": "90px"})
            made.on_click(lambda _: action())
            return made

        self._stop = button("Stop", "stop", self.stop)
        self._export = button("Export", "download", lambda: self._in_background(self._save))
        self._kind = widgets.Dropdown(options=["pdf", "svg", "png"], layout={"width": "64px"})
        self._width = widgets.Dropdown(
            options=[("single column", "single"), ("double column", "double")],
            layout={"width": "130px"},
        )
        self._bar = widgets.FloatProgress(max=1, layout={"width": "110px"})
        self._status, self._message, self._note = widgets.HTML(), widgets.HTML(), widgets.HTML()
        self._subject = widgets.HTML().add_class("qubolab-subject")
        run = button("Run", "play", lambda: self._start(pressed=True))
        actions = [run, self._stop, self._export, self._kind, self._width, self._bar, self._status]
        wrapping = {"flex_flow": "row wrap"}
        rows = [
            widgets.Box([_labelled(*entry) for entry in self.controls.items()], layout=wrapping),
            widgets.Box(actions, layout=wrapping),
            self._subject,
            self._message,
            *([] if self._chart is None else [self._chart.box]),
            self._note,
        ]
        self._box = widgets.VBox(rows).add_class("qubolab-panel")
        self._status.add_class("qubolab-status")
        self._message.add_class("qubolab-message")

    @staticmethod
    def _in_background(work: Callable[..., None], *arguments: Any) -> None:
        threading.Thread(target=work, args=arguments, name="qubolab-panel", daemon=True).start()

    def _start(self, pressed: bool = False) -> None:
        values = {name: control.value for name, control in self.controls.items()}
        job = Job(self._experiment, values, paid=pressed)
        if self._headless:
            job.run(lambda figure: setattr(self, "_figure", figure))
            return
        with self._lock:
            self.stop()
            self._job = job
            self._stop.disabled, self._message.value, self._bar.value = False, "", 0
            self._status.value = "Running"
        self._in_background(self._work, job)
        self._in_background(self._follow, job)

    def _work(self, job: Job) -> None:
        try:
            job.run(lambda figure: self._show(job, figure))
        except Cancelled:
            pass
        except BaseException as error:
            job.error = error
        with self._lock:
            if job is self._job:
                self._conclude(job)
            job.finished.set()

    def _follow(self, job: Job) -> None:
        while not job.finished.wait(0.2):
            with self._lock:
                if job is self._job and not job.finished.is_set():
                    activity = (
                        "Stopping" if job.watcher.cancelled.is_set() else job.watcher.activity
                    )
                    self._show_subjects(job)
                    self._bar.value = done = job.watcher.overall()
                    spent = time.perf_counter() - job.started
                    is_known = spent > 2 and 0.02 < done < 1
                    left = f", about {spent * (1 - done) / done:.0f} s left" if is_known else ""
                    self._status.value = f"{text_html(activity)}, {spent:.0f} s{left}"

    def _show(self, job: Job, figure: Any) -> None:
        drawing = figure.to_json()
        with self._lock:
            if job is self._job and self._chart is not None:
                self._figure, self._chart.figure.value = figure, drawing
                self._note.value = _paragraph(text_html(getattr(figure, "_note", "")))
                self._figure_subjects = job.subjects
                self._show_subjects(job)

    def _show_subjects(self, job: Job) -> None:
        """Which problem is being solved, and which the figure shows if that is another."""
        lines = [f"<b>Problem</b> {text_html(subject)}" for subject in job.subjects]
        lines += [
            f"<b>The figure is still of</b> {text_html(subject)}"
            for subject in self._figure_subjects
            if subject not in job.subjects
        ]
        self._subject.value = _paragraph("<br>".join(lines), "var(--jp-ui-font-color2, #555)")

    def _conclude(self, job: Job) -> None:
        self._stop.disabled, self._bar.value = True, 0
        self._show_subjects(job)
        stale = (
            "; the figure is from an earlier or unfinished run" if self._figure is not None else ""
        )
        if job.error is not None:
            self._status.value, self._message.value = "Failed" + stale, _error_html(job.error)
        elif job.watcher.cancelled.is_set():
            self._status.value = "Stopped" + stale
        else:
            self._status.value = f"Done in {time.perf_counter() - job.started:.1f} s"
            self._bar.value = 1
        if job.gate.is_live:
            self._status.value += f"; {job.gate.spent:.3g} s of live access time"

    def _save(self) -> None:
        figure = self._figure
        if figure is None:
            self._message.value = "There is no figure to export yet."
            return
        self._export.disabled, self._message.value = True, "Exporting…"
        try:
            path = _free_path(figure._provenance["experiment"], self._kind.value)
            written, remark = export_with_remark(figure, path, self._width.value)
            report = f"Saved {', '.join(map(str, written))}. {remark}".rstrip()
            self._message.value = _paragraph(text_html(report))
        except Exception as error:
            self._message.value = _error_html(error)
        finally:
            self._export.disabled = False


def _free_path(name: str, suffix: str) -> Path:
    stem, folder = re.sub(r"\W+", "", name) or "figure", Path("exports")
    stems = (f"{stem}-{count}" for count in itertools.count(1))
    return folder / f"{next(free for free in stems if not any(folder.glob(free + '.*')))}.{suffix}"


def _labelled(name: str, control: Any) -> Any:
    label = widgets.Label(
        name.replace("_", " "),
        layout={"flex": "0 0 125px", "justify_content": "flex-end", "margin": "2px 8px 2px 0"},
    )
    is_row = isinstance(control, widgets.Box)
    control.layout.width, control.layout.flex = "auto", "1 1 0"
    control.layout.min_width = "0"
    row = widgets.HBox([label, control], layout={"width": "100%" if is_row else "355px"})
    return row.add_class(f"qubolab-control-{name}")


def _paragraph(html: str, colour: str = "inherit") -> str:
    return html and f'<div style="line-height:1.4;max-width:60em;color:{colour}">{html}</div>'


def _error_html(error: BaseException) -> str:
    details = text_html("".join(traceback.format_exception(error)))
    return _paragraph(
        f"<b>{type(error).__name__}:</b> {text_html(error)}"
        f"<details><summary>Traceback</summary><pre>{details}</pre></details>",
        "var(--jp-error-color1, #c00)",
    )
