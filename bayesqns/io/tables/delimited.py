"""Text with commas, semicolons, tabs or spaces between the cells."""

import codecs
import csv
import re
from collections.abc import Iterator

from bayesqns.errors import InputError, option
from bayesqns.io.formats import KNOWN_KINDS
from bayesqns.io.tables.grid import Grid
from bayesqns.io.tables.layout import (
    HEAD,
    check_one_table,
    header_score,
    is_comment,
    no_header,
    numbered_start,
    to_grid,
)
from bayesqns.io.tables.options import Options

# What a spreadsheet would run. Such text is written behind an apostrophe, which reading takes off again.
FORMULA = re.compile(r"'*[-+=@]")

_DELIMITERS = (",", ";", "\t", "|", " ")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_WORD = re.compile(r'"([^"]*)"|(\S+(?:\s+[\[(][^\])]{0,20}[\])])?)')
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t])"[^"]*$')
_LONGEST_CELL = 2**24


def unknown_kind(name: str, what: str = "not plain text") -> InputError:
    """The refusal for a file that no reader knows."""
    return InputError(f"{name} is of no known kind: it is {what}. Known: {KNOWN_KINDS}.")


def decode(data: bytes, name: str, encoding: str | None, notes: list[str]) -> str:
    """The text of a file, in the encoding that it marks or that the user gives."""
    encoding = next((codec for mark, codec in _MARKS if data.startswith(mark)), encoding)
    head = data[:400]
    is_guessed = encoding is None
    if is_guessed and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if is_guessed and _is_binary(data[:4000].decode(encoding or "latin-1", errors="replace")):
        raise unknown_kind(name)
    try:
        text = data.decode(encoding or "utf-8")
    except (LookupError, TypeError):
        raise InputError(f"unknown encoding {encoding!r}. Give a name such as utf-8, cp1252 or shift_jis.") from None
    except ValueError:
        if encoding and is_guessed:
            raise unknown_kind(name) from None
        if encoding:
            raise InputError(
                f"{name} is not {encoding} text. Save it in UTF-8, or give its {option('encoding')}."
            ) from None
        text = _decode_unmarked(data, name, notes)
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        row = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{name}, row {row}: a zero byte, so this is not plain text. Known kinds: {KNOWN_KINDS}.")
    return text


def _is_binary(start: str) -> bool:
    """Whether more than a few of the characters are control codes that no text has."""
    return len(re.findall(r"[\0-\x08\x0e-\x19\x1b-\x1f]", start.rstrip("\0"))) > max(len(start) / 30, 1)


def _decode_unmarked(data: bytes, name: str, notes: list[str]) -> str:
    """Text that is not valid UTF-8: either damaged, or in a code page. Only labels can depend on which one."""
    text = data.decode("utf-8", errors="replace")
    if 2 * text.count("\ufffd") <= len(text) - len(text.encode("ascii", errors="ignore")):
        row = text.count("\n", 0, text.index("\ufffd")) + 1
        notes.append(
            f"{name}, row {row}: replaced a byte that is not UTF-8. If labels look odd, give its {option('encoding')}."
        )
        return text
    notes.append(
        f"{name} is not UTF-8, so it was read as Windows-1252. If labels look wrong, give its {option('encoding')}."
    )
    return data.decode("cp1252", errors="replace")


def read_delimited(text: str, name: str, options: Options, notes: list[str]) -> Grid:
    """The grid in a text, whose header is the line with the most standard headings."""
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    text = text.lstrip("\ufeff")
    head = [match[0] for _, match in zip(range(HEAD), _LINE.finditer(text))]
    lines = [line.strip("\r\n")[:20_000] for line in head]
    found, numbered = _find_header(lines, options), _without_header(lines, options)
    if found and (numbered is None or found[0] < numbered[0]):
        first, delimiter = found
        check_one_table(name, (_split(line, delimiter) for line in lines[:first] if not is_comment(line)), options)
        start = first + _span(lines, first)
        header = _split(_uncommented(" ".join(line.strip("\r\n") for line in head[first:start])), delimiter)
        if is_comment(lines[first]):
            delimiter = _data_delimiter(lines[start:], len(header), delimiter)
    elif numbered:
        start, delimiter = numbered
        header = [f"column {j + 1}" for j in range(len(_split(head[start].strip("\r\n"), delimiter)))]
    else:
        raise no_header(name, next((line for line in lines if line.strip()), ""))
    body = _LINE.finditer(text, sum(map(len, head[:start])))
    records = _records((match[0] for match in body), start, delimiter, len(header), name, notes)
    return to_grid(name, header, records, delimiter, notes)


def _find_header(lines: list[str], options: Options) -> tuple[int, str] | None:
    """The header's line and delimiter. A plain row of headings beats a comment that names more of them."""
    best, found = (False, 0, True), None
    for index, first in enumerate(lines):
        line = _uncommented(" ".join(lines[index : index + _span(lines, index)]))
        for delimiter in _DELIMITERS if not first[:1].isdigit() else ():
            if delimiter == "," or (delimiter in line and (delimiter != " " or _spaces_only(line))):
                score = header_score(_split(line, delimiter), options)
                rank = (score > 1 and delimiter != " " and not is_comment(first), score, not is_comment(first))
                if rank > best:
                    best, found = rank, (index, delimiter)
    return found


def _span(lines: list[str], index: int) -> int:
    """Over how many lines a header runs whose quoted headings hold line breaks."""
    if not _OPEN_QUOTE.search(lines[index]):
        return 1
    return next((n for n in range(1, 20) if "".join(lines[index : index + n]).count('"') % 2 == 0), 1)


def _uncommented(line: str) -> str:
    return line.lstrip().lstrip("#%/").lstrip(" ") if is_comment(line) else line


def _spaces_only(line: str) -> bool:
    """Whether spaces can be what separates the cells, so that a sentence is not taken for a header."""
    return not re.search(r"[,;:=|\t]", line)


def _clean(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    return [cell[1:] if cell[:1] == "'" and FORMULA.match(cell) else cell for cell in cells]


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return _clean([quoted or word for quoted, word in _WORD.findall(line)])
    if '"' not in line:
        return _clean(line.split(delimiter))
    return _clean(next(csv.reader([line[:_LONGEST_CELL]], delimiter=delimiter, skipinitialspace=True)))


def _without_header(lines: list[str], options: Options) -> tuple[int, str] | None:
    """The first line of data and its delimiter, where columns are given by number."""
    if not options.columns:
        return None
    starts = []
    for order, delimiter in enumerate((";", "\t", "|", " ", ",")):
        rows = [[] if is_comment(line) else _split(line, delimiter) for line in lines[:200]]
        start = numbered_start(rows, options)
        if start is not None and not (delimiter == " " and ", " in lines[start]):
            starts.append((start, order, delimiter))
    return min(starts)[::2] if starts else None


def _data_delimiter(lines: list[str], width: int, delimiter: str) -> str:
    """A header in a comment is typed by hand, and may be separated otherwise than the data."""
    first = next((line for line in lines if line.strip() and not is_comment(line)), "")
    return next((d for d in (delimiter, ";", "\t", ",", " ") if len(_split(first, d)) == width), delimiter)


def _records(
    lines: Iterator[str], number: int, delimiter: str, width: int, name: str, notes: list[str]
) -> Iterator[tuple[int, list]]:
    """Each row's line number and cells."""
    hidden = []
    for line in lines:
        number += 1
        if is_comment(line):
            cells = line.split(None if delimiter == " " else delimiter)
            if len(cells) == width > 1 and cells[1].strip():
                hidden.append(number)
        elif '"' not in line or delimiter == " ":
            yield number, _split(line, delimiter)
        else:
            reader = csv.reader(_continued(line, lines), delimiter=delimiter, skipinitialspace=True)
            try:
                cells = next(reader)
            except (csv.Error, EOFError):
                raise InputError(f"{name}, row {number}: a quotation mark is never closed. Close it.") from None
            if reader.line_num > 1 and any(part.count(delimiter) >= width - 1 for part in _later_lines(cells)):
                notes.append(f"{name}, row {number}: a quoted cell runs over {reader.line_num} lines. Is it closed?")
            yield number, _clean(cells)
            number += reader.line_num - 1
    if hidden:
        notes.append(f"{name}: skipped {len(hidden)} row(s) marked as comments, first row {hidden[0]}.")


def _later_lines(cells: list[str]) -> list[str]:
    return [part for cell in cells for part in cell.splitlines()[1:]]


def _continued(line: str, lines: Iterator[str]) -> Iterator[str]:
    """A line, then as many more as its quoted cell needs."""
    while line:
        yield line
        line = next(lines, "")
    raise EOFError
