"""Many small problems sent to one device under one budget."""

import warnings
from dataclasses import replace
from typing import Any

from qubolab.model.problem import Problem
from qubolab.solvers.quantum import qpu
from qubolab.solvers.quantum.device import Device, open_sampler
from qubolab.solvers.run import Outcome, Run


class Session:
    def __init__(self, options: qpu.Options, run: Run) -> None:
        self.device, self.options, self.run = Device(open_sampler(options.sampler)), options, run
        self.budget, self.spent, self.calls = qpu.budget_for(self.device, options.budget), 0.0, 0
        qpu.announce(f"This may use up to {self.budget:.3g} s of QPU time.", self.device, run)

    def sample(self, problem: Problem, child: Run) -> Outcome:
        """The run stops, with what it has, once the budget is spent or a later call fails."""
        options = replace(self.options, budget=max(self.budget - self.spent, 0))
        try:
            outcome = qpu.sample_on(self.device, problem, options, child, announced=True)
        except (qpu.OverBudget, RuntimeError) as error:
            if not self.calls:
                raise
            if isinstance(error, RuntimeError):
                warnings.warn(f"{error} The result holds the work before it.", stacklevel=1)
            self.run.stop("error" if isinstance(error, RuntimeError) else "budget")
            return Outcome()
        self.spent += outcome.stats["access_seconds"] or outcome.stats["estimated_access_seconds"]
        self.calls += 1
        return outcome

    def stats(self) -> dict[str, Any]:
        return {"access_seconds": self.spent, "qpu_calls": self.calls}
