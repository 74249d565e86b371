"""A loopback stand-in for D-Wave's solver API, which enforces the documented limits."""

import base64
import hashlib
import http.server
import json
import threading
import time
import zlib
from urllib.parse import parse_qs, urlparse

import dimod
import dwave.graphs
import numpy as np
from dwave.cloud.testing import mocks
from dwave.samplers import SimulatedAnnealingSampler
from dwave.system.coupling_groups import coupling_groups

TOKEN = "DEV-5ecre7-t0ken"


def encoded(values, dtype):
    return base64.b64encode(np.asarray(values, dtype).tobytes()).decode()


class Leap:
    """`jobs` are those that ran; from job number `fail_from` on, all fail.

    From submission number `queue_from` on, jobs wait in `queued` until they are cancelled or
    `release` is called. With `ignores_cancels`, they have already started.
    """

    def __init__(self):
        self.jobs = []
        self.fail_from = np.inf
        self.queue_from = np.inf
        self.submissions = 0
        self.queued = {}
        self.ended = {}
        self.cancelled = []
        self.ignores_cancels = False
        self.has_queued = threading.Event()
        self.uploads = {}
        self.hybrid = mocks.hybrid_bqm_solver_data(minimum_time_limit=[[1, 3.0], [1024, 3.0]])
        self.install(mocks.qpu_pegasus_solver_data(3, name="Loopback_system1", graph_id="01abc"))
        self.properties["per_qubit_coupling_range"] = [-5.0, 4.0]

    def become_advantage2(self):
        self.install(mocks.qpu_zephyr_solver_data(3, name="Loopback_system2"))
        self.properties["per_group_coupling_range"] = [-13.0, 10.0]

    @property
    def spent(self):
        return sum(job["access"] for job in self.jobs)

    def install(self, solver):
        self.solver = solver
        self.properties = solver["properties"]
        self.properties |= {
            "chip_id": solver["identity"]["name"],
            "fast_anneal_time_range": [0.005, 2000.0],
            "h_range": [-4.0, 4.0],
            "j_range": [-1.0, 1.0],
            "extended_j_range": [-2.0, 1.0],
            "num_reads_range": [1, 500],
            "annealing_time_range": [0.5, 2000.0],
            "default_annealing_time": 20.0,
            "default_programming_thermalization": 1000.0,
            "default_readout_thermalization": 0.0,
            "max_anneal_schedule_points": 12,
            "problem_run_duration_range": [0.0, 250_000.0],
            "problem_timing_data": mocks.qpu_problem_timing_data(),
            "parameters": dict.fromkeys(
                [
                    "num_reads",
                    "annealing_time",
                    "anneal_schedule",
                    "auto_scale",
                    "answer_mode",
                    "label",
                    "fast_anneal",
                    "initial_state",
                    "reinitialize_state",
                ],
                "",
            ),
        }

    def model(self, data):
        fields, couplings = (
            np.frombuffer(base64.b64decode(data[key]), "<f8") for key in ("lin", "quad")
        )
        active = {
            q: h for q, h in zip(self.properties["qubits"], fields, strict=True) if not np.isnan(h)
        }
        pairs = [(u, v) for u, v in self.properties["couplers"] if u in active and v in active]
        return dimod.BQM.from_ising(active, dict(zip(pairs, couplings, strict=True)))

    def submit(self, job):
        self.submissions += 1
        name = f"job-{self.submissions}"
        if self.submissions < self.queue_from:
            return self.answer(name, job)
        self.queued[name] = job
        self.has_queued.set()
        return self.status(name)

    def status(self, name):
        waiting = {"id": name, "status": "IN_PROGRESS" if self.ignores_cancels else "PENDING"}
        return self.ended.get(name, waiting)

    def cancel(self, name):
        self.cancelled.append(name)
        if not self.ignores_cancels and self.queued.pop(name, None):
            self.ended[name] = {"id": name, "status": "CANCELLED"}
        return self.status(name)

    def release(self):
        self.queue_from = np.inf
        while self.queued:
            name, job = self.queued.popitem()
            self.ended[name] = self.answer(name, job)

    def answer(self, name, job):
        answered = self.hybrid_answer(job) if job["type"] == "bqm" else self.qpu_answer(job)
        done = {"id": name, "status": "COMPLETED", "type": job["type"], "solver": job["solver"]}
        return answered if "error_code" in answered else done | answered

    def hybrid_answer(self, job):
        bqm = dimod.BQM.from_file(self.uploads[job["data"]["data"]])
        samples = SimulatedAnnealingSampler().sample(bqm, seed=1)
        seconds = job["params"]["time_limit"]
        samples.info.clear()
        samples.info.update(charge_time=seconds * 1e6, run_time=seconds * 1e6, qpu_access_time=9)
        self.jobs.append({"access": seconds} | job["params"])
        return {"answer": {"format": "bq", "data": samples.to_serializable()}}

    def coupling_sums(self, bqm):
        if "per_qubit_coupling_range" in self.properties:
            return {"per_qubit_coupling_range": [sum(bqm.adj[q].values()) for q in bqm.variables]}
        groups = coupling_groups(dwave.graphs.zephyr_graph(3))
        sums = [sum(bqm.quadratic.get(coupler, 0) for coupler in group) for group in groups]
        return {"per_group_coupling_range": sums}

    def qpu_answer(self, job):
        bqm = self.model(job["data"])
        given = job["params"]
        reads = given.get("num_reads", 1)
        anneal = given.get("anneal_schedule", [[given.get("annealing_time", 20)]])[-1][0]
        sampling = reads * (anneal + 50)
        fast = given.get("fast_anneal")
        limited = {
            "num_reads_range": [reads],
            "fast_anneal_time_range" if fast else "annealing_time_range": [anneal],
            "problem_run_duration_range": [14_000 + sampling],
        }
        if not given.get("auto_scale", True):
            limited["h_range"] = bqm.linear.values()
            limited["extended_j_range"] = bqm.quadratic.values()
            limited |= self.coupling_sums(bqm)
        for name, values in limited.items():
            low, high = self.properties[name]
            if not all(low <= value <= high for value in values):
                return {"error_code": 400, "error_msg": f"outside {name}"}
        if fast and any(bqm.linear.values()):
            return {"error_code": 400, "error_msg": "a fast anneal has no fields"}
        if len(self.jobs) + 1 >= self.fail_from:
            return {"status": "FAILED", "error_message": f"quota of {TOKEN} is spent"}
        self.jobs.append({"bqm": bqm, "reads": reads, "access": (14_000 + sampling) / 1e6} | given)
        if "initial_state" in given:
            # As if the reversal were too shallow to move anything.
            start = {qubit: given["initial_state"][qubit] for qubit in bqm.variables}
            samples = dimod.SampleSet.from_samples_bqm([start] * reads, bqm)
        else:
            samples = SimulatedAnnealingSampler().sample(
                bqm, num_reads=reads, num_sweeps=200, seed=len(self.jobs)
            )
        qubits = sorted(bqm.variables)
        states = samples.record.sample[:, [samples.variables.index(q) for q in qubits]]
        answer = {
            "format": "qp",
            "num_variables": self.properties["num_qubits"],
            "active_variables": encoded(qubits, "<i4"),
            "energies": encoded(samples.record.energy, "<f8"),
            "num_occurrences": encoded(np.ones(reads), "<i4"),
            "solutions": encoded(np.packbits(states > 0, axis=1), "u1"),
            "timing": {
                "qpu_programming_time": 14_000,
                "qpu_sampling_time": sampling,
                "qpu_access_time": 14_000 + sampling,
            },
        }
        return {"answer": answer}

    def upload_status(self, name):
        parts = [self.uploads[name]] if name in self.uploads else []
        sums = [{"part_number": 1, "checksum": hashlib.md5(part).hexdigest()} for part in parts]
        return {"status": "UPLOAD_IN_PROGRESS", "parts": sums}

    def handler(self):
        leap = self

        class Handler(http.server.BaseHTTPRequestHandler):
            def reply(self, make):
                known = self.headers.get("X-Auth-Token") == TOKEN
                body = json.dumps(
                    make() if known else {"error_code": 401, "error_msg": "Invalid token"}
                ).encode()
                self.send_response(200 if known else 401)
                accepted = self.headers.get("Accept", "")
                self.send_header(
                    "Content-Type", accepted if "vnd.dwave" in accepted else "application/json"
                )
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

            def body(self):
                if "Content-Length" in self.headers:
                    return self.rfile.read(int(self.headers["Content-Length"]))
                chunks = []
                while size := int(self.rfile.readline(), 16):
                    chunks.append(self.rfile.read(size + 2)[:-2])
                self.rfile.readline()
                return b"".join(chunks)

            def do_GET(self):
                address = urlparse(self.path)
                if "multipart" in address.path:
                    self.reply(lambda: leap.upload_status(address.path.split("/")[-2]))
                elif "problems" in address.path:
                    time.sleep(0.02)
                    names = parse_qs(address.query)["id"][0].split(",")
                    self.reply(lambda: [leap.status(name) for name in names])
                else:
                    self.reply(lambda: [leap.solver, leap.hybrid])

            def do_POST(self):
                body = self.body()
                if "multipart" in self.path:
                    self.reply(lambda: {"id": f"upload-{len(leap.uploads)}"})
                    return
                jobs = json.loads(
                    zlib.decompress(body) if self.headers.get("Content-Encoding") else body
                )
                self.reply(lambda: [leap.submit(job) for job in jobs])

            def do_PUT(self):
                leap.uploads[self.path.split("/")[-3]] = self.body()
                self.reply(dict)

            def do_DELETE(self):
                names = json.loads(self.body())
                self.reply(lambda: [leap.cancel(name) for name in names])

        return Handler
