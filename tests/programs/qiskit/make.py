"""Write the simulated runs in this folder with the real packages: `python make.py`. Each is JSON, gzipped.

Made with qiskit 2.6.3, qiskit-experiments 0.14.2, qiskit-aer 0.18.4 and qiskit-ibm-runtime 0.52.1. Aer plays the
packages' own circuits, with the decay and the detuning of `TRUTH` after each delay. Aer has no level-1 readout, so
there each of its shots is given a noisy point in the IQ plane before the packages see it.
"""

import gzip
import json
from pathlib import Path
from unittest import mock

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import BackendSamplerV2
from qiskit.result import Result
from qiskit_aer import AerSimulator
from qiskit_aer.noise import thermal_relaxation_error
from qiskit_experiments.framework import BatchExperiment, ExperimentEncoder, ParallelExperiment
from qiskit_experiments.library import T1, FineXAmplitude, RamseyXY, T2Hahn, T2Ramsey, Tphi, ZZRamsey
from qiskit_ibm_runtime import RuntimeEncoder

HERE = Path(__file__).parent
# For each qubit: T1 and T2 in seconds, and its frequency less the drive's in Hz.
TRUTH = {0: (20e-6, 15e-6, 30e3), 1: (45e-6, 30e-6, -45e3), 2: (9e-6, 7e-6, 70e3), 3: (90e-6, 60e-6, -15e3)}
DELAYS = [k * 2e-6 for k in range(1, 11)]
SHOTS = 400
IQ_OF_STATE = np.array([[1.0, -2.0], [3.0, 1.0]])
IQ_NOISE = 0.6


class Device(AerSimulator):
    """Aer, with qubits that decay and precess while they wait."""

    def run(self, circuits, parameter_binds=None, meas_level=2, meas_return="single", **options):
        options = {"shots": options["shots"], "memory": options.get("memory", False) or meas_level == 1}
        job = super().run([with_noise(circuit) for circuit in circuits], seed_simulator=7, **options)
        if meas_level == 1:
            job.result = mock.Mock(return_value=kerneled(job.result(), meas_return))
        return job


def with_noise(circuit):
    noisy = circuit.copy_empty_like()
    for step in circuit.data:
        if step.name != "delay":
            noisy.append(step)
            continue
        t1, t2, detuning = TRUTH[circuit.find_bit(step.qubits[0]).index]
        seconds = float(step.operation.duration)
        noisy.rz(2 * np.pi * detuning * seconds, step.qubits)
        noisy.append(thermal_relaxation_error(t1, t2, seconds), step.qubits)
    return noisy


def kerneled(result, meas_return):
    rng = np.random.default_rng(1)
    fields = result.to_dict()
    for run in fields["results"]:
        slots = range(run["header"]["memory_slots"])
        bits = np.array([[int(shot, 16) >> slot & 1 for slot in slots] for shot in run["data"]["memory"]])
        points = (IQ_OF_STATE[bits] + IQ_NOISE * rng.normal(size=(*bits.shape, 2))).round(1)
        memory = points.mean(axis=0) if meas_return == "avg" else points
        run.update(data={"memory": memory.tolist()}, meas_level=1, meas_return=meas_return)
    return Result.from_dict(fields)


def run(experiment, shots=SHOTS, analysis=None, **options):
    """By `backend.run`, whose records hold no single shots, unless the options say otherwise."""
    experiment.set_transpile_options(optimization_level=0)
    options = {"backend_run": True, **options}
    data = experiment.run(Device(), analysis=analysis, shots=shots, **options).block_for_results()
    assert not data.errors(), data.errors()
    return data


def save(name, value, encoder=ExperimentEncoder):
    text = json.dumps(value, cls=encoder)
    (HERE / f"{name}.json.gz").write_bytes(gzip.compress(text.encode(), mtime=0))


def experiments():
    save("t1", run(T1([1], DELAYS), backend_run=False))
    analysed = T2Ramsey([1], DELAYS, osc_freq=1e5)
    analysed.analysis.set_options(plot=False)
    save("ramsey", run(analysed, analysis="default"))
    changed = RamseyXY([0], delays=DELAYS, osc_freq=5e5)
    changed.set_experiment_options(osc_freq=1e5)
    data = run(changed)
    save("ramsey_xy", data)
    save("ramsey_xy_records", data.data())
    for count in range(4):
        save(f"hahn_{count}", run(T2Hahn([0], DELAYS, num_echoes=count)))
    save("tphi_hahn", run(Tphi([2], DELAYS, DELAYS, num_echoes=2)))
    save("tphi_ramsey", run(Tphi([2], DELAYS, DELAYS, t2type="ramsey", osc_freq=-1.5e5)))
    save("fine_amplitude", run(FineXAmplitude([0])))
    save("zz_ramsey", run(ZZRamsey([0, 1], delays=DELAYS)))


def composites():
    inner = ParallelExperiment([T1([2], DELAYS), T1([0], DELAYS[:6])])
    save("nested", run(ParallelExperiment([inner, T1([1], DELAYS)])))
    parts = [T1([0], DELAYS), T2Hahn([0], DELAYS), T2Ramsey([0], DELAYS, osc_freq=1e5), T1([3], DELAYS)]
    save("batch", run(BatchExperiment(parts)))
    save("batch_twice", run(BatchExperiment([T1([0], DELAYS), FineXAmplitude([0]), T1([0], DELAYS)])))
    first = Tphi([3], DELAYS, DELAYS, t2type="ramsey", osc_freq=8e4)
    second = BatchExperiment([RamseyXY([1], delays=DELAYS, osc_freq=1.2e5), T1([2], DELAYS)])
    both = ParallelExperiment([first, second])
    save("parallel_batches", run(both))


def level_one():
    for form, shots in (("avg", SHOTS), ("single", 100)):
        pair = ParallelExperiment([T1([2], DELAYS), T1([0], DELAYS)])
        save(f"iq_{form}", run(pair, shots, meas_level=1, meas_return=form))
        sampler = BackendSamplerV2(backend=Device(), options={"run_options": {"meas_level": 1, "meas_return": form}})
        if form == "single":
            save("iq_single_by_sampler", run(pair, shots, sampler=sampler, backend_run=False))
        circuits = [waiting([2, 0], delay, {"delay": f"{delay} s", "qubits": [2, 0]}) for delay in DELAYS]
        save(f"sampler_iq_{form}", sampler.run(circuits, shots=shots).result(), RuntimeEncoder)


def waiting(qubits, delay, metadata, registers=("c",)):
    """A T1 circuit. The qubits are measured into the registers' bits in order."""
    classical = [ClassicalRegister(len(qubits) // len(registers), name) for name in registers]
    circuit = QuantumCircuit(QuantumRegister(len(TRUTH)), *classical, metadata=metadata)
    circuit.x(qubits)
    circuit.delay(delay, qubits, "s")
    circuit.measure(qubits, range(len(qubits)))
    return circuit


def samplers():
    def sample(name, pubs):
        save(name, BackendSamplerV2(backend=Device()).run(pubs, shots=SHOTS).result(), RuntimeEncoder)

    about = {"sequence": "t1", "qubit": 2}
    sample("sampler_pubs", [waiting([2], delay, about | {"delay_us": delay * 1e6}) for delay in DELAYS])
    sample("sampler_bare", [waiting([2], delay, {}) for delay in DELAYS])
    sample("sampler_registers", [waiting([2, 0], delay, {"tau": delay}, ("a", "b")) for delay in DELAYS])
    tau = Parameter("tau")
    sample("sampler_swept", [(waiting([2], tau, {}), DELAYS)])
    sample("sampler_swept_pair", [(waiting([2, 0], tau, {"delays [s]": DELAYS, "sequence": "t1"}), DELAYS)])
    parallel = ParallelExperiment([T1([2], DELAYS), T1([0], DELAYS)], backend=Device())
    layout = {"coupling_map": [[0, 1], [1, 2]], "optimization_level": 0}
    sample("sampler_parallel", parallel._transpiled_circuits())
    sample("sampler_logical", transpile(parallel.circuits(), initial_layout=[2, 0], **layout))
    sample("sampler_ramsey_xy", RamseyXY([0], Device(), DELAYS, osc_freq=1e5).circuits())


if __name__ == "__main__":
    experiments()
    composites()
    level_one()
    samplers()
