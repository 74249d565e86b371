"""A study's total budget of remote access time."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from qubolab.annealer.gate import DEFAULT_BUDGET, Gate
from qubolab.annealer.guard import new_gate
from qubolab.annealer.remoteness import service_of
from qubolab.model.archive import decode
from qubolab.model.watch import announce
from qubolab.studies.plan import Setting
from qubolab.studies.store import Store, StoreError

_ON_A_DEVICE = ("qpu", "kerberos")


def own_budget(setting: Setting) -> float | None:
    """The most that one run of a setting may spend, or None if nothing about it looks remote."""
    return _budget(setting.solver, setting.keywords)


def _budget(solver: Any, keywords: Mapping[str, Any]) -> float | None:
    if type(solver).__module__ == "qubolab.solvers.sampler":
        return _budget(solver._solver, {**solver._defaults, **keywords})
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
    """Seconds of access that a study has used, by the store's account of its runs."""

    def __init__(self, total: float | None, store: Store) -> None:
        self.total = total
        self._store = store
        self._keys: set[str] = set()
        self._in_records: dict[str, float] = {}

    @property
    def spent(self) -> float:
        """Read anew each time, since another process may share the store."""
        by_run = self._in_records | self._store.spending()
        return math.fsum(seconds for key, seconds in by_run.items() if key in self._keys)

    @property
    def left(self) -> float:
        return math.inf if self.total is None else max(self.total - self.spent, 0.0)

    @contextmanager
    def gate_for(self, key: str) -> Iterator[Gate]:
        """What passes the gate is entered even if the run is interrupted, or later repeated."""
        gate = new_gate(self.left, setting="total_budget")
        try:
            yield gate
        finally:
            # On a full disk, the run's own record reports that, and holds its cost as well.
            with suppress(StoreError):
                if gate.is_live:
                    self._store.add_spending(key, gate.spent)

    def state(self, keys: set[str], budgets: list[float]) -> None:
        """Before any run: note which runs are the study's, and say what the due ones may cost."""
        self._keys = keys
        for key in keys:
            # Runs of a release that kept no account have their cost in their record alone.
            if (record := self._store.get(key)) and record.solver.endswith(" (live)"):
                self._in_records[key] = decode(record.stats).get("access_seconds", 0.0)
        if not budgets:
            return
        runs = "One run uses" if len(budgets) == 1 else f"{len(budgets):,} runs use"
        most = min(math.fsum(budgets), self.left)
        cost = f"{runs} remote hardware, for at most {most:.4g} s of access time in all."
        if self.total is None:
            cost += " Pass total_budget= to allow less."
        elif self.spent:
            cost += f" Earlier runs have used {self.spent:.4g} s of the {self.total:.4g} s."
        new_gate().require_consent(cost)
        announce(cost)
