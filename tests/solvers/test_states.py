"""Lists of low states, and states handed back in."""

import itertools

import dimod
import numpy as np
import pytest
from oracles import all_states, random_bqm

import qubolab as ql
from qubolab.studies import Study


def random_polynomial(size, vartype, seed, real=False):
    rng = np.random.default_rng(seed)
    products = [tuple(rng.choice(size, rng.integers(1, 5), replace=False)) for _ in range(3 * size)]
    draw = rng.normal if real else lambda: rng.integers(-9, 10)
    return ql.Polynomial(
        {(i,): 0 for i in range(size)} | {key: draw() for key in products}, vartype
    )


def distinct(result):
    return len(set(map(bytes, result.samples)))


@pytest.mark.parametrize("solver", ["brute_force", "auto"])
def test_all_sixteen_states_of_four_variables(solver):
    problem = ql.Polynomial({(0, 1, 2): 1, (1, 2, 3): 1}, "BINARY")
    result = ql.solve(problem, solver, states=16)
    assert (distinct(result), sorted(result.energies)) == (16, [0] * 13 + [1, 1, 2])


@pytest.mark.parametrize("solver", ["brute_force", "auto"])
@pytest.mark.parametrize(
    ("vartype", "real"), [*itertools.product(["SPIN", "BINARY"], [False, True])]
)
def test_the_lowest_states_of_a_polynomial_are_dimods(solver, vartype, real):
    problem = random_polynomial(14, vartype, 1, real)
    energies = problem.to_dimod().energies((all_states(14, vartype), range(14)))
    result = ql.solve(problem, solver, states=50, time_limit=60)
    assert result.energies == pytest.approx(np.sort(energies)[:50])
    assert (distinct(result), result.optimal) == (50, True)


@pytest.mark.parametrize("solver", ["brute_force", "auto"])
@pytest.mark.parametrize(("size", "states"), [(6, 64), (13, 40)])
def test_the_lowest_feasible_states_are_dimods(solver, size, states):
    problem = ql.generate("constrained", size=size, constraints=3, seed=2)
    theirs = dimod.ExactCQMSolver().sample_cqm(problem.to_cqm()).filter(lambda row: row.is_feasible)
    result = ql.solve(problem, solver, states=states, time_limit=60)
    assert list(result.energies) == sorted(theirs.record.energy)[:states]
    assert (distinct(result), result.optimal) == (len(result.samples), True)


def test_the_list_does_not_depend_on_the_threads():
    problem = random_polynomial(22, "SPIN", 0)
    one, three = (ql.solve(problem, "brute_force", states=99, threads=k) for k in (1, 3))
    assert np.array_equal(one.samples, three.samples)


def test_a_search_returns_each_state_once():
    polynomial = ql.solve(random_polynomial(40, "BINARY", 0), time_limit=0.3)
    constrained = ql.solve(ql.generate("constrained", size=70, constraints=3), time_limit=0.3)
    for result in (polynomial, constrained):
        assert distinct(result) == len(result.samples)


@pytest.mark.parametrize("vartype", ["SPIN", "BINARY"])
def test_a_sample_set_or_a_result_can_start_a_search(vartype):
    bqm = random_bqm(12).relabel_variables({0: "a", 5: ("b", 1)})
    first = ql.solve(bqm, "descent", replicas=1)
    samples = first.to_sampleset().change_vartype(vartype)
    labels = list(samples.variables)[::-1]
    reordered = dimod.SampleSet.from_samples(
        (samples.record.sample[:, ::-1], labels), vartype, 0, sort_labels=False
    )
    own = reordered.change_vartype(bqm.vartype, inplace=False)
    dimods_forms = own.first, own.samples(), (own.record.sample, labels)
    for start in (first, [first, samples], samples, reordered, *dimods_forms):
        again = ql.solve(bqm, "glauber", initial_states=start, replicas=1)
        assert again.sample == first.sample
    with pytest.raises(ValueError, match="no value for the variable 'a'"):
        ql.solve(bqm, "glauber", initial_states=dimod.keep_variables(samples, [1, 2]))


def test_a_study_tells_sample_sets_apart(tmp_path):
    problem = ql.generate("sk", size=6)
    starts = [dimod.SampleSet.from_samples([[k] + [1] * 5], "SPIN", 0) for k in (-1, 1)]
    runs = Study(problem, {"solver": "anneal", "initial_states": starts}).run(tmp_path / "s")
    assert runs["key"].nunique() == runs["initial_states"].nunique() == 2


def test_enumeration_under_constraints_keeps_the_statistics_of_a_search():
    problem = ql.generate("constrained", size=10, constraints=2, seed=2)
    assert ql.solve(problem, "lagrangian").stats.keys() <= ql.solve(problem).stats.keys()
    assert ql.solve(problem, "brute_force").stats["slack_variables"] == 0
