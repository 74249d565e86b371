"""A study's total budget of remote access time."""

import math
from collections.abc import Mapping
from typing import Any

from qubolab.annealer.gate import DEFAULT_BUDGET, Gate
from qubolab.annealer.guard import gate_in_force
from qubolab.annealer.remoteness import service_of
from qubolab.model.archive import decode
from qubolab.model.watch import announce
from qubolab.studies.plan import Setting
from qubolab.studies.store import Record

_ON_A_DEVICE = ("qpu", "kerberos")


def own_budget(setting: Setting) -> float | None:
    """The most that one run of a setting may spend, or None if nothing about it looks remote."""
    return _budget(setting.solver, setting.keywords)


def _budget(solver: Any, keywords: Mapping[str, Any]) -> float | None:
    one_job = 0.0
    if not isinstance(solver, str):
        is_remote = service_of(solver) is not None
        if "time_limit" in (getattr(solver, "parameters", None) or {}):
            one_job = keywords.get("time_limit") or 0.0
    elif solver in _ON_A_DEVICE:
        sampler = keywords.get("sampler")
        is_remote = sampler is None or service_of(sampler) is not None
    elif keywords.get("oracle") is not None:
        return _budget(keywords["oracle"], keywords.get("oracle_options") or {})
    else:
        is_remote = False
    if not is_remote:
        return None
    named = keywords.get("budget")
    return max(DEFAULT_BUDGET, one_job) if named is None else float(named)


class Spending:
    """Seconds of access that a study has used, in this call and in its stored runs."""

    def __init__(self, total: float | None) -> None:
        self.total = total
        self.spent = 0.0

    @property
    def left(self) -> float:
        return math.inf if self.total is None else max(self.total - self.spent, 0.0)

    def state(self, stored: list[Record], budgets: list[float]) -> None:
        """Before any run: count what is stored, and say what the due remote runs may cost."""
        for record in stored:
            # A failed run has no label, but keeps the ids of any jobs that it sent.
            if record.solver.endswith(" (live)") or '"problem_ids"' in record.stats:
                self.spent += decode(record.stats).get("access_seconds", 0.0)
        if not budgets:
            return
        runs = "One run uses" if len(budgets) == 1 else f"{len(budgets):,} runs use"
        most = min(math.fsum(budgets), self.left)
        cost = f"{runs} remote hardware, for at most {most:.4g} s of access time in all."
        if self.total is None:
            cost += " Pass total_budget= to allow less."
        elif self.spent:
            cost += f" Stored runs have used {self.spent:.4g} s of the {self.total:.4g} s."
        Gate(within=gate_in_force()).require_consent(cost)
        announce(cost)
