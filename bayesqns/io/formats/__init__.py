"""The files that lab software saves. Each program's module says what its arrays mean, or returns None for another's."""

from pathlib import Path

from bayesqns.io.formats import bruker, labcore, pycqed, qibocal, qiskit, qualibrate, quantify, qudi
from bayesqns.io.formats.contents import Contents
from bayesqns.io.formats.names import from_names
from bayesqns.io.formats.recording import Recording

KNOWN_KINDS = (
    "text tables and .xlsx; the files of Quantify, PycQED, Qibocal, labcore/plottr, Qudi, Bruker BES3T, QUAlibrate and "
    "Qiskit Experiments; and arrays in netCDF, HDF5, .npz, .npy, .mat or JSON"
)

_PROGRAMS = (quantify, pycqed, qibocal, labcore, qualibrate, qiskit, qudi, bruker)


def recognise(contents: Contents) -> Recording | None:
    """What a known program recorded here."""
    for program in _PROGRAMS:
        if recording := program.read(contents):
            return recording
    return None


def as_arrays(contents: Contents) -> Recording:
    """Arrays that no known program wrote. Only their names say what they are."""
    titles = [contents.attrs.get(key) for key in ("sequence", "name", "experiment", "title")]
    return Recording(contents.kind, contents.arrays, constants=from_names(contents.path, *titles), is_plain=True)


def is_companion(path: Path) -> bool:
    """Whether a file in a run's folder only repeats, or derives from, another one."""
    is_fitted_copy = path.stem == "ds_fit" and path.with_stem("ds_raw").exists()
    is_qudi_trace = path.stem.endswith(("raw_timetrace", "laser_pulses"))
    is_bruker_numbers = path.suffix.lower() == ".dta"
    is_analysis = path.stem == "results"
    return is_fitted_copy or is_qudi_trace or is_bruker_numbers or is_analysis
