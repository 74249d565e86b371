"""One run of a panel's experiment."""

import inspect
import math
import threading
import time
from collections.abc import Callable
from typing import Any

from qubolab.annealer.gate import Gate, JobCancelled
from qubolab.annealer.guard import guarded
from qubolab.live.picker import Deferred
from qubolab.model.base import Model
from qubolab.model.watch import Watcher, watched_by

# Panels take turns, so that one's timings never include another's work.
_CORES = threading.Lock()


def _described(problem: Model, file_size: str | None) -> str:
    name = (problem.name or "Unnamed") + (f" ({file_size})" if file_size else "")
    size = f"{problem._kind()}, {problem.num_variables:,} variables, {problem._extent()}"
    return f"{name}: {size}." + (f" Source: {problem.source}" if problem.source else "")


class Job:
    def __init__(self, experiment: Callable[..., Any], values: dict[str, Any], paid: bool) -> None:
        self._experiment, self._values = experiment, values
        self.watcher = Watcher(may_spend=paid)
        # Each solve has its own budget; this gate adds consent for Ocean's samplers used directly.
        with watched_by(self.watcher):
            self.gate = Gate(math.inf, adopts_threads=True)
        self.finished = threading.Event()
        # The name, size and reading of each problem among the values, once they are known.
        self.subjects: list[str] = []
        self.error: BaseException | None = None
        self.started = time.perf_counter()

    def run(self, show: Callable[[Any], None]) -> None:
        """Call `show` with the figure that the experiment returns, or with each that it yields."""
        self.watcher.report("Waiting for other work to end")
        while not _CORES.acquire(timeout=0.05):
            self.watcher.check()
        try:
            self.started = time.perf_counter()
            self.watcher.report("Running")
            with watched_by(self.watcher), guarded(self.gate):
                self._produce(show)
        except JobCancelled:
            self.watcher.check()
            raise
        finally:
            _CORES.release()

    def _produce(self, show: Callable[[Any], None]) -> None:
        self.watcher.check()
        if any(isinstance(value, Deferred) for value in self._values.values()):
            self.watcher.report("Getting the problem")
        values = {
            name: value.get() if isinstance(value, Deferred) else value
            for name, value in self._values.items()
        }
        self.watcher.report("Running")
        self.subjects = [
            _described(value, getattr(self._values[name], "file_size", None))
            for name, value in values.items()
            if isinstance(value, Model)
        ]
        produced, figure = self._experiment(**values), None
        for figure in produced if inspect.isgenerator(produced) else [produced]:
            self.watcher.check()
            if not hasattr(figure, "to_plotly_json"):
                raise TypeError(
                    "An experiment must return or yield a plotly figure, "
                    f"not {type(figure).__name__}"
                )
            figure._provenance = self._provenance(complete=not inspect.isgenerator(produced))
            show(figure)
        if figure is None:
            raise ValueError("The experiment had nothing to show for these settings.")
        figure._provenance["complete"] = True

    def _provenance(self, complete: bool) -> dict[str, Any]:
        return {
            "experiment": getattr(self._experiment, "__name__", "experiment"),
            "parameters": {
                name: value.description if isinstance(value, Deferred) else value
                for name, value in self._values.items()
            },
            "complete": complete,
            "solves": list(self.watcher.solves),
        }
