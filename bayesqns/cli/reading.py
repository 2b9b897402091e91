"""The command that shows how files are understood."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import bayesqns as bq
from bayesqns.cli import common
from bayesqns.cli.common import Json, Overwrite, finish, running, with_remarks
from bayesqns.errors import option

if TYPE_CHECKING:
    from bayesqns.control.table import Table

_SHOWN_ROWS, _SHOWN_CURVES = 10, 24


def read(
    data: common.Data,
    out: Annotated[Path | None, Option(help="Save the rows as a standard table, in CSV.")] = None,
    columns: common.Columns = None,
    constants: common.Constants = None,
    time_is: common.TimeIs = None,
    name_pattern: common.NamePattern = None,
    sheet: common.Sheet = None,
    encoding: common.Encoding = None,
    decimal: common.Decimal = None,
    calibration_rows: common.CalibrationRows = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Show what is understood of files, and what is assumed."""
    with running(as_json):
        common.check_new(out, overwrite)
        table = bq.read(data, **common.reading(locals()))
        if out is not None:
            bq.write(table, out, overwrite)
        kinds, warnings, notes = ", ".join(table.provenance.formats), table.provenance.warnings, list(table.notes)
        if column := table.separate_by():
            notes.append(f"Each {column} is fitted on its own. For a saved table, that takes {option('by', column)}.")
        content = {"rows": len(table), "format": kinds, "notes": notes, "warnings": [vars(w) for w in warnings]}
        text = f"{len(table)} rows, read as {kinds}.\n\n{_overview(table)}\n"
        text = with_remarks(text, warnings, [note for note in notes if note not in {w.message for w in warnings}])
        finish(as_json, content | {"columns": list(table.columns)}, text + f"\nWrote {out}." * (out is not None))


def _overview(table: "Table") -> str:
    """The first and last rows, and each curve's times."""
    from bayesqns.units import TIME, readable

    lines = [table.columns.to_string(index=False, max_rows=_SHOWN_ROWS, max_colwidth=30, float_format="%.6g"), ""]
    curves = table.curves()
    for name, rows in curves[:_SHOWN_CURVES]:
        first, last = (readable(table.times[row], TIME) for row in rows[[0, -1]])
        lines.append(f"{name}: {len(rows)} row(s)" + f", from {first} to {last}" * bool(table.times[rows].any()))
    return "\n".join(lines + [f"and {len(curves) - _SHOWN_CURVES} more curves"] * (len(curves) > _SHOWN_CURVES))
