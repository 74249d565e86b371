"""A binary program handed to HiGHS, SCIP or Gurobi."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from qubolab.solvers.highs import add_columns, add_rows, new_highs
from qubolab.solvers.run import Run

TOLERANCE = 1e-9


@dataclass
class Program:
    """Minimise costs . x + x' quadratic x with lower <= rows x <= upper and x in [0, 1].

    The first `binaries` variables are binary. `on_state` gets those, and `on_bound` the dual bound,
    which is infinite if the program is infeasible.
    """

    binaries: int
    costs: np.ndarray
    quadratic: sparse.coo_array | None
    rows: sparse.csr_array
    lower: np.ndarray
    upper: np.ndarray
    on_state: Callable[[np.ndarray], object]
    on_bound: Callable[[float], object]

    def offer(self, values: Any) -> None:
        self.on_state((np.asarray(values)[: self.binaries] > 0.5).astype(np.int8))


def optional(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise ImportError(f"backend={extra!r} needs {module}: pip install {module}") from None


def with_highs(program: Program, run: Run) -> int:
    highs = new_highs(run)
    settings = {
        "mip_rel_gap": 0.0,
        "mip_abs_gap": 0.0,
        "mip_feasibility_tolerance": TOLERANCE,
        "time_limit": max(run.remaining(), 0.0),
    }
    for name, value in settings.items():
        highs.setOptionValue(name, value)
    add_columns(highs, program.costs)
    add_rows(highs, program.rows, program.lower, program.upper)
    whole = np.full(program.binaries, highspy.HighsVarType.kInteger, np.uint8)
    highs.changeColsIntegrality(
        program.binaries, np.arange(program.binaries, dtype=np.int32), whole
    )

    def poll(event: Any) -> None:
        if math.isfinite(event.data_out.mip_dual_bound):
            program.on_bound(event.data_out.mip_dual_bound)
        event.interrupt(run.stopped())

    highs.cbMipInterrupt.subscribe(poll)
    highs.cbMipImprovingSolution.subscribe(lambda event: program.offer(event.data_out.mip_solution))
    highs.run()
    status, info = highs.getModelStatus(), highs.getInfo()
    if info.primal_solution_status == highspy.kSolutionStatusFeasible:
        program.offer(highs.getSolution().col_value)
    if status == highspy.HighsModelStatus.kInfeasible:
        program.on_bound(math.inf)
    elif status == highspy.HighsModelStatus.kOptimal:
        program.on_bound(info.mip_dual_bound)
    elif status == highspy.HighsModelStatus.kTimeLimit:
        run.stop("time_limit")
    return max(info.mip_node_count, 0)


def with_gurobi(program: Program, run: Run) -> int:
    gurobi = optional("gurobipy", "gurobi")
    codes = gurobi.GRB.Callback
    settings = {
        "OutputFlag": 0,
        "MIPGap": 0,
        "MIPGapAbs": 0,
        "IntFeasTol": TOLERANCE,
        "FeasibilityTol": TOLERANCE,
        "Threads": run.threads,
        "Seed": run.seed % 2**30,
    }

    def poll(model: Any, where: int) -> None:
        if where == codes.MIPSOL:
            program.offer(model.cbGetSolution(x))
        elif where == codes.MIP and abs(bound := model.cbGet(codes.MIP_OBJBND)) < 1e99:
            program.on_bound(bound)
        if run.stopped():
            model.terminate()

    try:
        with gurobi.Env(params=settings) as environment, gurobi.Model(env=environment) as model:
            kinds = np.where(np.arange(len(program.costs)) < program.binaries, "B", "C")
            x = model.addMVar(len(program.costs), ub=1, vtype=kinds)
            model.setMObjective(program.quadratic, program.costs, 0)
            for sense, limits in (("<", program.upper), (">", program.lower)):
                if len(finite := np.flatnonzero(np.isfinite(limits))):
                    model.addMConstr(program.rows[finite], x, sense, limits[finite])
            model.optimize(poll)
            if model.SolCount:
                program.offer(x.X)
            if model.Status in (gurobi.GRB.INFEASIBLE, gurobi.GRB.INF_OR_UNBD):
                program.on_bound(math.inf)
            elif model.Status == gurobi.GRB.OPTIMAL:
                program.on_bound(model.ObjBound)
            return int(model.NodeCount)
    except gurobi.GurobiError as error:
        too_large = error.errno == gurobi.GRB.Error.SIZE_LIMIT_EXCEEDED
        cause = "it is too large for this licence" if too_large else f"{error} (code {error.errno})"
        raise RuntimeError(f"Gurobi refused the problem: {cause}") from None


def with_scip(program: Program, run: Run) -> int:
    scip = optional("pyscipopt", "scip")
    model, events = scip.Model(), scip.SCIP_EVENTTYPE
    model.hideOutput()
    model.setParams(
        {
            "limits/time": min(max(run.remaining(), 0), 1e19),
            "misc/catchctrlc": False,
            "randomization/randomseedshift": run.seed % 2**31,
        }
    )
    x = [
        model.addVar(vtype="B" if k < program.binaries else "C", ub=1, obj=cost)
        for k, cost in enumerate(program.costs)
    ]
    if program.quadratic is not None:
        terms = zip(
            program.quadratic.row, program.quadratic.col, program.quadratic.data, strict=True
        )
        model.addCons(
            scip.quicksum(q * x[i] * x[j] for i, j, q in terms) <= model.addVar(lb=None, obj=1)
        )
    rows = program.rows
    for row, (low, high) in enumerate(zip(program.lower, program.upper, strict=True)):
        activity = scip.quicksum(
            rows.data[k] * x[rows.indices[k]] for k in range(*rows.indptr[row : row + 2])
        )
        model.addCons(
            scip.ExprCons(
                activity, *(limit if math.isfinite(limit) else None for limit in (low, high))
            )
        )

    def poll(_: Any, event: Any) -> None:
        if model.getNSols() and (event is None or event.getType() == events.BESTSOLFOUND):
            best = model.getBestSol()
            program.offer([best[variable] for variable in x[: program.binaries]])
        if event is not None and run.stopped():
            model.interruptSolve()

    model.attachEventHandlerCallback(
        poll, [events.BESTSOLFOUND, events.LPSOLVED, events.NODEFOCUSED, events.ROWADDEDLP]
    )
    model.optimizeNogil()
    poll(model, None)
    if model.getStatus() == "infeasible":
        program.on_bound(math.inf)
    elif abs(model.getDualbound()) < 1e19:
        program.on_bound(model.getDualbound())
    if model.getStatus() == "timelimit":
        run.stop("time_limit")
    return model.getNNodes()


BACKENDS = {"highs": with_highs, "scip": with_scip, "gurobi": with_gurobi}
