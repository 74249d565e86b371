"""What the conformance suite needs to know about each solver."""

from qubolab.quantum import Emulator

# A small work budget, for solvers that have one.
BUDGETS = {
    "svmc": {"sweeps": 300},
    "sqa": {"sweeps": 300},
    "tempering": {"sweeps": 100},
    "tabu": {"iterations": 2000},
    "rounding": {},
    "descent": {},
    "glauber": {},
    "min_sum": {},
    "bifurcation": {"sweeps": 200},
    "parallel_annealing": {"sweeps": 200},
    "beam": {"pool": 512},
    "anneal": {"sweeps": 200},
}
# Functions that give the keywords a solver cannot run without.
EXTRAS = {
    "qpu": lambda: {"sampler": Emulator("pegasus", 4, noise=0)},
    "kerberos": lambda: EXTRAS["qpu"]() | {"subproblem_size": 16, "iterations": 1},
}
# Heuristics too simple to be sure of the optimum even at nine variables.
MAY_MISS = {"rounding", "descent", "min_sum"}
# These end within moments on any problem that a test can afford.
BRIEF = {"rounding"}
# A problem and options for a run that does not end by itself.
LONG_RUNS = {
    "qpu": ({"family": "pegasus", "size": 4}, {"reads": 10**7}),
    "kerberos": ({"family": "pegasus", "size": 4}, {"iterations": None}),
    **{
        name: ({"family": "sk", "size": 300}, {"sweeps": 10**9})
        for name in ("tempering", "bifurcation", "parallel_annealing", "svmc", "sqa")
    },
    **{
        name: ({"family": "sk", "size": 300}, {})
        for name in ("tabu", "descent", "glauber", "min_sum")
    },
    "anneal": ({"family": "sk", "size": 300}, {"sweeps": 10**9}),
    "beam": ({"family": "sk", "size": 300}, {"pool": 200_000}),
    "brute_force": ({"family": "sk", "size": 55}, {}),
    "elimination": ({"family": "torus", "size": 13, "couplings": "pm1"}, {}),
    "mip": ({"family": "sk", "size": 50}, {}),
}
