"""Damaged inputs for each parser. Every one must be read, or get an `InputError`."""

import gzip
import json
import re

import lab_files as files
import numpy as np
import xarray as xr
from lab_files import TIMES, population, voltages
from scipy.io import savemat

import bayesqns as bq
from bayesqns import units
from bayesqns.io.model_text import ready_models

PIECES = [
    *"\0\n\r\t ,;:|\"'#%=@~/\\[](){}<>*^+-._eE01µ°∞٣²",
    *(
        "",
        "nan",
        "inf",
        "-inf",
        "1e999",
        "1e-999",
        "1e308",
        "-1",
        "0",
        "9" * 30,
        "true",
        "null",
        "[]",
        "{}",
        "[[1]]",
        '""',
    ),
    *(
        "x",
        "zz",
        "us",
        "Hz",
        "none",
        "t1",
        "cal0",
        "\ufeff",
        "\u2028",
        "1,5",
        "0x3",
        "1979-05-27",
        "{ uniform = [1, 0] }",
    ),
]
TABLES = [
    "time [us],sequence,n_pulses,pulse_width [ns],ones,shots\n1,cpmg,2,10,3,10\n2,xy8,8,10,4,10\n3,ramsey,0,0,5,10\n",
    "time_s;pulses;prepare;measure;signal;sigma\n1e-6;x:90@0.25~0.1 0.6/0.8/0:180@0.5;z-;y;0,5;0,1\n",
    "time [s],sequence,measure,counts\n1,echo,xx,\"{'00': 3, '11': 4}\"\n",
    "time [ns],sequence,magnitude,phase [deg],virtual_detuning [MHz],final_phase_deg\n1,ramsey,1,2,3,4\n2,t1,1,3,0,0",
    "time [us],sequence,pulse_width [us],pulse_shape,pulse_samples,p1,shots\n2,echo,1,samples,0 1 2 1,0.2,10\n",
    "time [us],sequence,signal,known_offset\n" + "".join(f"{k},t1,{0.8**k:.3f},0\n" for k in range(12)),
]
MODEL = """
[noise.a]
kind = "multiplet"
lines = 2
splitting = { symlog = [0, "1 kHz", "1 MHz"] }
weights = [1, { halfnormal = [0, 1] }]
[noise.b]
kind = "ca_spectra"
windows = 2
frame = "walsh"
couples = "z"
[qubit]
detuning = { normal = [0, "1 kHz"] }
[readout]
per = "curve"
contrast = 1
inverted = ["echo"]
scale = "free"
"""
NAMED = {"columns": {"time [us]": "tau", "signal": "y"}, "constants": {"sequence": "echo"}}


def garbled(text, random):
    """With a few words or characters replaced, dropped or repeated."""
    parts = re.findall(r"[\w.]+|.", text, re.DOTALL) if random.random() < 0.7 else list(text)
    for _ in range(random.integers(1, 4)):
        k, pool = random.integers(len(parts)), PIECES if random.random() < 0.7 else parts
        parts[k] = parts[k] * int(random.choice([0, 0, 0, 1])) + pool[random.integers(len(pool))]
    return "".join(parts)


def corrupted(data, random):
    """Cut short, or with a few bytes changed."""
    if random.random() < 0.2:
        return data[: random.integers(len(data))]
    changed = bytearray(data)
    for k in random.integers(len(data), size=random.integers(1, 4)):
        changed[k] = random.choice([0, 1, 127, 255, random.integers(256)])
    return bytes(changed)


def pick(items, random):
    return items[random.integers(len(items))]


def tables(folder):
    def attempt(random):
        (folder / "data.csv").write_text(garbled(pick(TABLES, random), random), encoding="utf-8")
        bq.read(folder / "data.csv")

    return attempt


def quantities(_):
    texts = ["2 um^2/ms", "42.58 MHz/T", "-1.5e3 rad/us", "3 microseconds", "1/s", "90 deg"]
    dimensions = [units.TIME, units.FREQUENCY, units.RATE, units.ANGLE, units.NUMBER]
    return lambda random: units.to_si(garbled(pick(texts, random), random), pick(dimensions, random))


def notation(_):
    def attempt(random):
        row = {"time [us]": 1, **pick(rows, random)}
        key = pick(["pulses", "prepare", "measure"], random)
        bq.read(row | {key: garbled(row[key], random)})

    rows = [
        {"pulses": "y:90@0.25 0.6/0.8/0:180@0.5~0.1 -x:45@0.9", "prepare": "0.6/0/0.8", "measure": "-z"},
        {"pulses": "xi:180@0.5 zz+0.5*ix:90@0.7", "prepare": "x z-", "measure": "xi"},
    ]
    return attempt


def models(folder):
    texts = [MODEL] * 4 + [re.sub(r"#.*", "", path.read_text()) for path in ready_models().values()]

    def attempt(random):
        lines = pick(texts, random).splitlines()
        k = random.choice([k for k, line in enumerate(lines) if line.strip()])
        key, equals, value = lines[k].partition(" = ")
        lines[k] = (
            f"{key} = {pick([garbled(value, random), pick(PIECES, random)], random)}"
            if equals
            else garbled(key, random)
        )
        (folder / "model.toml").write_text("\n".join(lines), encoding="utf-8")
        bq.read_model(folder / "model.toml")

    return attempt


def formats(folder):
    """The files that this package parses, or whose structure it trusts: text, sidecars, headers and tags."""
    curve, arrays = population("ramsey")[:12], {"tau": np.arange(12.0), "y": np.ones((2, 12))}
    records = [{"counts": {"0": 3, "1": 4}, "metadata": {"xval": 1e-6, "osc_freq": 1, "qubit": 0}}] * 2
    (folder / "job.json").write_text(json.dumps(records))
    (folder / "arrays.json").write_text(json.dumps({key: value.tolist() for key, value in arrays.items()}))
    np.savez(folder / "arrays.npz", **arrays)
    savemat(folder / "arrays.mat", arrays)
    xr.Dataset({"tau": ("x", arrays["tau"]), "y": ("x", curve)}).to_netcdf(folder / "arrays.nc", engine="scipy")
    qibocal = [files.copy_of(f"qibocal/data/{run}", folder) for run in ("above-0", "train-0")]
    settings = {"n_echos": 2, "detuning_MHz": 0.1, "step": 5}
    labcore = files.labcore(folder / "lab", "T2", voltages(np.ones((2, 12))), np.arange(12), settings, "ns")
    nodes = [files.copy_of(f"qualibrate/{run}", folder) for run in ("new/06a_ramsey", "old/06b_T2echo")]
    bruker = files.bruker(folder / "fid.DSC", curve)
    saved = [files.copy_of(run, folder) for run in ("laboneq/26.7.0/T1.json", "qcodes/runs.db")]
    for name in ("ramsey_xy.json", "nested.json", "sampler_ramsey_xy.json"):
        saved.append(folder / name)
        saved[-1].write_bytes(gzip.decompress((files.PROGRAMS / "qiskit" / f"{name}.gz").read_bytes()))
    cases = [
        *((path, None) for path in saved),
        *((files.qudi(folder / f"ramsey-{new}.dat", [TIMES[:12], *[curve] * 4], new), None) for new in (False, True)),
        *((folder / name, None) for name in ("job.json", "arrays.json", "arrays.npz", "arrays.mat", "arrays.nc")),
        *((qibocal[0] / name, qibocal[0]) for name in ("data.json", "data.npz")),
        *((run / "action.yml", run) for run in qibocal),
        *((path, bruker) for path in (bruker, bruker.with_suffix(".DTA"))),
        (labcore / "sweep_action_kwargs.json", labcore),
        *((node / "node.json", node) for node in nodes),
    ]

    def attempt(random):
        path, source = pick(cases, random)
        whole, is_text = path.read_bytes(), path.suffix in (".json", ".yml", ".dat", ".DSC")
        path.write_bytes(garbled(whole.decode(), random).encode() if is_text else corrupted(whole, random))
        try:
            bq.read(source or path, **NAMED if path.stem == "arrays" else {})
        finally:
            path.write_bytes(whole)

    return attempt


PARSERS = {parser.__name__: parser for parser in (tables, quantities, notation, models, formats)}


def outcome(attempt, seed):
    """ "read" or "refused". Any other failure is raised."""
    try:
        attempt(np.random.default_rng(seed))
    except bq.InputError:
        return "refused"
    return "read"
