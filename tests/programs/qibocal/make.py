"""Run Qibocal's protocols on Qibolab's emulator, and keep the report's folder `data` here.

The data are simulated. The qubit has T1 = 1 us and T2 = 0.8 us, and lies 1 MHz above its drive. The runs have a user's
ids, some of which are other protocols' names.

Made with qibocal 0.2.6, qibolab 0.2.17 and qutip 5.3.1: `python make.py`.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np
from qibocal import Executor
from qibocal.auto.mode import ExecutionMode
from qibocal.calibration import CalibrationPlatform
from qibocal.calibration.calibration import Calibration
from qibolab import AcquisitionChannel, ConfigKinds, IqChannel, Parameters, Qubit
from qibolab._core.instruments.emulator.emulator import EmulatorController
from qibolab._core.instruments.emulator.hamiltonians import DriveEmulatorConfig, HamiltonianConfig

HERE = Path(__file__).parent
# The emulator follows the carrier, so that a low one is quick.
DRIVE = 500e6
PULSE_NS = 20


def platform():
    ConfigKinds.extend([HamiltonianConfig, DriveEmulatorConfig])
    transmon = {"frequency": DRIVE + 1e6, "anharmonicity": -200e6, "t1": {"0-1": 1000}, "t2": {"0-1": 800}}
    configs = {
        "hamiltonian": {"kind": "hamiltonian", "transmon_levels": 2, "qubits": {0: transmon}},
        "0/drive": {"kind": "drive-emulator", "frequency": DRIVE, "rabi_frequency": 100e6},
        "0/probe": {"kind": "iq", "frequency": 7e9},
        "0/acquisition": {"kind": "acquisition", "delay": 0, "smearing": 0},
    }
    flat = {"kind": "pulse", "duration": PULSE_NS, "envelope": {"kind": "rectangular"}}
    readout = {
        "kind": "readout",
        "acquisition": {"kind": "acquisition", "duration": PULSE_NS},
        "probe": flat | {"amplitude": 0.1},
    }
    gates = {"RX": [["0/drive", flat | {"amplitude": 0.25}]], "MZ": [["0/acquisition", readout]]}
    parameters = Parameters.model_validate(
        {
            "settings": {"nshots": 1000, "relaxation_time": 0},
            "configs": configs,
            "native_gates": {"single_qubit": {0: gates}},
        }
    )
    qubit = Qubit.default(0)
    channels = {
        qubit.drive: IqChannel(mixer=None, lo=None),
        qubit.probe: IqChannel(mixer=None, lo=None),
        qubit.acquisition: AcquisitionChannel(probe=qubit.probe),
    }
    emulator = EmulatorController(address="", channels=channels)
    calibration = Calibration.model_validate({"single_qubits": {0: {}}})
    return CalibrationPlatform("emulator", parameters, {"emulator": emulator}, {0: qubit}, calibration=calibration)


def sweep(start, end, step, name="delay_between_pulses"):
    return {f"{name}_start": start, f"{name}_end": end, f"{name}_step": step}


RUNS = {
    "relaxation": ("t1", sweep(20, 2500, 200, "delay_before_readout")),
    "shots": ("t1_signal", sweep(20, 2500, 300, "delay_before_readout") | {"single_shot": True, "nshots": 100}),
    "T2": ("spin_echo", sweep(40, 2000, 160)),
    "echo_volts": ("spin_echo_signal", sweep(40, 2000, 160)),
    "train": ("cpmg", sweep(160, 2000, 160) | {"n": 4}),
    "free": ("t2", sweep(20, 1200, 60)),
    "above": ("ramsey", sweep(20, 1000, 40) | {"detuning": 4_000_000}),
    "below": ("ramsey_signal", {"delay": [20, 1000, 40], "detuning": -3_000_000}),
    "t1": ("zeno", {"readouts": 8}),
}


def main():
    np.random.seed(0)
    with tempfile.TemporaryDirectory() as scratch:
        report = Path(scratch, "report")
        with Executor.open(report, targets=[0], platform=platform(), update=False) as executor:
            for run_id, (operation, parameters) in RUNS.items():
                mode = ExecutionMode.ACQUIRE | ExecutionMode.FIT if operation == "ramsey" else ExecutionMode.ACQUIRE
                getattr(executor, operation)(id=run_id, parameters=parameters, mode=mode)
        shutil.rmtree(HERE / "data", ignore_errors=True)
        shutil.copytree(report / "data", HERE / "data")


if __name__ == "__main__":
    main()
