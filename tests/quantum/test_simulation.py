from functools import reduce

import numpy as np
import pandas as pd
import pytest
from oracles import random_bqm
from oracles import spectrum as energies_of
from scipy import integrate, linalg

import qubolab as ql
from qubolab.quantum import Schedule, evolve, spectrum


def dense(bqm):
    """H(A, B), from Kronecker products and dimod's energies."""
    size = len(bqm.variables)
    flips = sum(
        reduce(np.kron, [np.array([[0, 1], [1, 0]]) if k == i else np.eye(2) for k in range(size)])
        for i in range(size)
    )
    return lambda a, b: -a / 2 * flips + b / 2 * np.diag(energies_of(bqm))


@pytest.mark.parametrize(
    "schedule",
    [Schedule.of("linear"), Schedule.of("advantage").with_pause(0.3, 0.4).with_quench(0.6, 0.1)],
    ids=repr,
)
def test_evolution_agrees_with_runge_kutta(schedule):
    bqm = random_bqm(4, "real")
    hamiltonian = dense(bqm)

    def at(time):
        return hamiltonian(*schedule.scales(schedule.s(time / 1.5)))

    start = linalg.eigh(at(0))[1][:, 0].astype(complex)
    end = integrate.solve_ivp(
        lambda t, state: -2j * np.pi * at(t) @ state,
        (0, 1.5),
        start,
        "DOP853",
        rtol=1e-9,
        atol=1e-9,
    ).y[:, -1]
    ours = evolve(ql.Problem.from_bqm(bqm), 1.5, schedule, tolerance=1e-6)
    assert ours.probabilities == pytest.approx(np.abs(end) ** 2, abs=1e-5)


@pytest.mark.parametrize("time", [25, 100, 300])
def test_one_qubit_follows_landau_and_zener(time):
    gap, reach = 0.5, 200.0
    crossing = Schedule.from_table([0, 1], [gap, gap], [-reach, reach])
    stayed = evolve(ql.Problem.from_ising({0: 1.0}, {}), time, crossing).success
    assert 1 - stayed == pytest.approx(np.exp(-(np.pi**2) * gap**2 * time / (2 * reach)), abs=2e-3)


@pytest.mark.parametrize(("size", "fields"), [(4, True), (9, True), (9, False)])
def test_the_spectrum_agrees_with_dense_diagonalisation(size, fields):
    bqm = random_bqm(size, "real", fields=fields)
    found, hamiltonian = spectrum(ql.Problem.from_bqm(bqm), points=7), dense(bqm)

    def levels(s):
        return linalg.eigvalsh(hamiltonian(10 * (1 - s), 10 * s))[:6]

    assert found.levels == pytest.approx(np.array([levels(s) for s in found.s]), abs=1e-4)
    assert found.ground_states == (1 if fields else 2)
    there = levels(found.s_at_minimum)
    assert found.minimum_gap == pytest.approx(there[found.ground_states] - there[0], abs=1e-4)


def test_a_slow_anneal_succeeds_and_a_sudden_one_guesses():
    problem = ql.Problem.from_bqm(random_bqm(4, "real", seed=2))
    assert evolve(problem, 10 * spectrum(problem).adiabatic_time_ns).success > 0.99
    assert evolve(problem, 0).success == pytest.approx(1 / 16)
    with pytest.raises(ValueError, match="variables"):
        evolve(ql.generate("sk", size=40), 1)


@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("advantage", "Advantage_system4.1.csv"),
        ("advantage", "Advantage_system4.1.xlsx"),
        ("advantage2", "Advantage2_system1.csv"),
    ],
)
def test_fits_and_files_follow_the_published_tables(data, name, file):
    path = data / "schedules" / file
    s, *published = pd.read_csv(path.with_suffix(".csv")).to_numpy(float).T[:3]
    for schedule in (name, path):
        assert np.abs(np.array(Schedule.of(schedule).scales(s)) - published).max() < 0.05


def test_a_pause_and_a_quench_become_d_wave_points():
    linear = Schedule.of("linear")
    assert linear.with_pause(0.4, 0.5).points(100) == [[0, 0], [20, 0.4], [70, 0.4], [100, 1]]
    assert linear.with_quench(0.6, 0.1).points(10) == [[0, 0], [9, 0.6], [10, 1]]


def at_rest(solver, bqm, a, b, **options):
    """The distribution of states under constant scales, at a temperature of 1 GHz."""
    still = Schedule.from_table([0, 1], [a, a], [b, b])
    settings = {
        "schedule": still,
        "temperature_mk": 47.99243,
        "rescale": False,
        "sweeps": 60,
        "replicas": 12_000,
    }
    samples = ql.solve(ql.Problem.from_bqm(bqm), solver, **settings, **options).samples
    return np.bincount(
        (samples > 0) @ (1 << np.arange(samples.shape[1])), minlength=2 ** samples.shape[1]
    ) / len(samples)


def test_sqa_samples_the_quantum_thermal_state():
    bqm = random_bqm(3, "real", seed=1)
    quantum, classical = (np.diag(linalg.expm(-dense(bqm)(a, 2.5))) for a in (3, 0))
    seen = at_rest("sqa", bqm, 3, 2.5, slices=16)
    assert np.abs(seen - quantum / quantum.sum()).sum() < 0.04
    assert np.abs(seen - classical / classical.sum()).sum() > 0.1


def test_svmc_samples_the_rotors_thermal_state():
    bqm = random_bqm(2, "real", seed=3)
    first, second = np.meshgrid(*[(np.arange(200) + 0.5) * np.pi / 200] * 2)
    x, y = np.cos(first), np.cos(second)
    problem = bqm.linear[0] * x + bqm.linear[1] * y + bqm.quadratic[0, 1] * x * y
    weights = np.exp(np.sin(first) + np.sin(second) - problem)
    expected = np.bincount(((x > 0) + 2 * (y > 0)).ravel(), weights.ravel()) / weights.sum()
    assert np.abs(at_rest("svmc", bqm, 2, 2) - expected).sum() < 0.03
