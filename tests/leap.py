"""A loopback stand-in for D-Wave's solver API, which enforces the documented limits."""

import base64
import http.server
import json
import zlib

import dimod
import numpy as np
from dwave.cloud.testing import mocks
from dwave.samplers import SimulatedAnnealingSampler

TOKEN = "DEV-5ecre7-t0ken"


def encoded(values, dtype):
    return base64.b64encode(np.asarray(values, dtype).tobytes()).decode()


class Leap:
    """`jobs` are those accepted; from job number `fail_from` on, all fail."""

    def __init__(self):
        self.jobs, self.fail_from, self.submissions = [], np.inf, 0
        self.solver = mocks.qpu_pegasus_solver_data(3, name="Loopback_system1")
        self.properties = self.solver["properties"]
        self.properties |= {
            "chip_id": "Loopback_system1",
            "h_range": [-4.0, 4.0],
            "j_range": [-1.0, 1.0],
            "extended_j_range": [-2.0, 1.0],
            "per_qubit_coupling_range": [-5.0, 4.0],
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

    def answer(self, job):
        self.submissions += 1
        bqm, reads = self.model(job["data"]), job["params"]["num_reads"]
        anneal = job["params"].get("anneal_schedule", [[job["params"].get("annealing_time", 20)]])[
            -1
        ][0]
        sampling = reads * (anneal + 50)
        limited = {
            "h_range": bqm.linear.values(),
            "extended_j_range": bqm.quadratic.values(),
            "per_qubit_coupling_range": [sum(bqm.adj[q].values()) for q in bqm.variables],
            "num_reads_range": [reads],
            "annealing_time_range": [anneal],
            "problem_run_duration_range": [14_000 + sampling],
        }
        for name, values in limited.items():
            if not all(
                self.properties[name][0] <= value <= self.properties[name][1] for value in values
            ):
                return {"error_code": 400, "error_msg": f"outside {name}"}
        if len(self.jobs) + 1 >= self.fail_from:
            return {"id": "x", "status": "FAILED", "error_message": f"quota of {TOKEN} is spent"}
        self.jobs.append(
            {"bqm": bqm, "reads": reads, "access": (14_000 + sampling) / 1e6} | job["params"]
        )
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
        return {
            "id": str(len(self.jobs)),
            "status": "COMPLETED",
            "type": job["type"],
            "solver": job["solver"],
            "answer": answer,
        }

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
                self.reply(lambda: [leap.solver])

            def do_POST(self):
                body = self.body()
                jobs = json.loads(
                    zlib.decompress(body) if self.headers.get("Content-Encoding") else body
                )
                self.reply(lambda: [leap.answer(job) for job in jobs])

        return Handler
