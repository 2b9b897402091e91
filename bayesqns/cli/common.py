"""Options that several commands share, and how every command ends."""

import contextlib
import io
import json
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from bayesqns.dynamics.methods import check_method
from bayesqns.errors import Caution, InputError, in_terminal
from bayesqns.io.atomic import exists_already, user_path
from bayesqns.io.model_text import read_toml
from bayesqns.io.result_folder import is_result, posterior_path

_BAD_INPUT = 2
_NOT_CONVERGED = 3
_INTERRUPTED = 130

Data = Annotated[
    list[Path], Argument(metavar="PATH...", help="Tables, or the files or folders that a lab's program saved.")
]
Source = Annotated[str, Argument(metavar="SOURCE", help="A result folder, or a model file whose values are all fixed.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object, in SI units, and nothing else.")]
Seed = Annotated[int, Option(help="The same seed gives the same result.")]
Method = Annotated[str, Option(help="auto, exact, cumulant2 or dyson2; also cumulant3, dyson4, ...")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what is there.")]
PulseShape = Annotated[str | None, Option(help="square, gaussian or slepian.")]
PulseSigma = Annotated[str | None, Option(help="Of a gaussian pulse, such as 1us.")]
MaxRabi = Annotated[str | None, Option(help="The highest Rabi rate, such as 2MHz.")]
Duration = Annotated[str | None, Option(help="Of a smooth waveform, in place of --pulses.")]
MaxDuration = Annotated[str | None, Option(help="Find the best duration of a smooth waveform up to this.")]
Bandwidth = Annotated[str | None, Option(help="Of a smooth waveform, to each side: such as 20MHz.")]
Anharmonicity = Annotated[str | None, Option(help="f12 - f01, such as -200MHz. Leakage then counts.")]
SampleRate = Annotated[str | None, Option(help="Of a smooth waveform, such as 1GHz. Default: 50 x the bandwidth.")]

Columns = Annotated[
    list[str] | None,
    Option("--columns", metavar="NAME=HEADING", help="Which column is which: 'time [us]=tau'. Repeatable."),
]
Constants = Annotated[
    list[str] | None,
    Option("--constants", metavar="NAME=VALUE", help="A column that the file lacks: sequence=cpmg. Repeatable."),
]
TimeIs = Annotated[
    str | None, Option(help="What the time column holds: total, spacing, half_spacing, gap, half_gap or free.")
]
CalibrationRows = Annotated[
    int | None, Option(help="How many rows at the end of each sweep are calibrations: 0, 2 (0, 1) or 4 (0, 0, 1, 1).")
]
NamePattern = Annotated[str | None, Option(help="Values in the file names: 'cpmg_{n_pulses}.csv'.")]
Sheet = Annotated[str | None, Option(help="The worksheet of an .xlsx file.")]
Encoding = Annotated[str | None, Option(help="Of a text file that is neither UTF-8 nor marked.")]
Decimal = Annotated[str | None, Option(help="'.' or ',', where the numbers do not show which.")]


def reading(arguments: dict[str, Any]) -> dict[str, Any]:
    """The keywords for `read` among a command's arguments."""
    keys = ("time_is", "name_pattern", "sheet", "encoding", "decimal", "calibration_rows")
    options = {key: arguments[key] for key in keys}
    for key in ("columns", "constants"):
        for item in arguments[key] or ():
            if "=" not in item:
                raise InputError(f"--{key} takes NAME=VALUE, but got {item!r}.")
        options[key] = dict(item.split("=", 1) for item in arguments[key] or ())
    return options


@contextlib.contextmanager
def running(as_json: bool) -> Iterator[None]:
    """Set the process up for a command, and turn bad input into a message and exit status 2."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    token = in_terminal.set(True)
    try:
        yield
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        if as_json:
            print(json.dumps({"error": str(error)}))
        raise typer.Exit(_BAD_INPUT) from None
    except KeyboardInterrupt:
        print("stopped. A fit resumes when the same command is run again.", file=sys.stderr)
        raise typer.Exit(_INTERRUPTED) from None
    finally:
        in_terminal.reset(token)


def start_computing(*sources: str | None, method: str = "auto") -> None:
    """Load JAX, which takes seconds, once the method and the named results or models have passed a first look."""
    check_method(method)
    for source in filter(None, sources):
        if is_result(user_path(source)):
            posterior_path(user_path(source))
        else:
            read_toml(Path(source))
    from bayesqns.io.compile_cache import default_folder, keep_compiled_code

    keep_compiled_code(default_folder())


def finish(as_json: bool, content: dict[str, Any], text: str, converged: bool = True) -> None:
    """Print the result in one of its two forms, and set the exit status."""
    # JSON has no NaN or infinity, so they become null.
    print(json.dumps(json.loads(json.dumps(content), parse_constant=lambda _: None)) if as_json else text)
    if not converged:
        raise typer.Exit(_NOT_CONVERGED)


def with_remarks(text: str, warnings: Iterable[Caution], notes: Iterable[str] = ()) -> str:
    """The text, followed by notes and warnings."""
    return "\n".join([text, *(f"note: {note}" for note in notes), *map(str, warnings)])


def check_new(path: Path | None, overwrite: bool) -> None:
    """Refuse, before any work is done, to replace a file without leave."""
    if path is not None and os.path.exists(user_path(path)) and not overwrite:
        raise exists_already(path)
