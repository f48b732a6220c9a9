"""Reading text as people save it: any byte-order mark, code page or line end."""

import codecs
import io
import json
import logging
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

from gym_flowsched.errors import FlowSchedError

MAX_TABLE_BYTES = 64 * 2**20
MAX_NESTING = 32

_HEAD_BYTES = 4096
# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_BINARY_KINDS = {
    b"PK\x03\x04": "a workbook or a zip archive; unpack it, or export it as text",
    b"\xd0\xcf\x11\xe0": "a workbook; export it as text",
    b"\x1f\x8b": "compressed with gzip; unpack it",
}
_DECLARED_ENCODING = re.compile(rb"#[^\r\n]*?\b(?:en)?coding[:=][ \t]*([\w.-]+)")
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")

_WINDOWS_FALLBACK = "gym_flowsched.windows-1252"


def _as_windows_1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_WINDOWS_FALLBACK, _as_windows_1252)


def open_text(path: Path, *, max_bytes: int, encoding: str | None = None) -> TextIO:
    """The file as text whose lines all end in "\\n". Messages leave naming it to the caller.

    A byte-order mark decides the encoding; then `encoding`, then a first line such as
    "# coding: cp1251", then UTF-8. Bytes that do not fit it are read as Windows-1252.
    """
    try:
        if not path.is_file():
            problem = "is a folder or a device" if path.exists() else "does not exist"
            raise FlowSchedError(f"{problem}; give the path of a file.")
        if (size := path.stat().st_size) > max_bytes:
            raise FlowSchedError(
                f"holds {size:,} bytes, past the limit of {max_bytes // 2**20:,} MiB; shorten it."
            )
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        return path.open(encoding=_encoding_of(head, encoding), errors=_WINDOWS_FALLBACK)
    except OSError as error:
        raise FlowSchedError(f"cannot be read: {error.strerror}.") from None


def _encoding_of(head: bytes, given: str | None) -> str:
    for start, kind in _BINARY_KINDS.items():
        if head.startswith(start):
            raise FlowSchedError(f"is a binary file, not text. It is {kind}.")
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    declared = _DECLARED_ENCODING.match(head)
    encoding = marked or given or (declared and declared[1].decode()) or _unmarked_encoding(head)
    try:
        text = io.TextIOWrapper(io.BytesIO(head), encoding, "replace").read()
    except (LookupError, UnicodeError):
        raise FlowSchedError(
            f"cannot be read in the encoding {encoding!r}; name one such as utf-8 or cp1251."
        ) from None
    # Fixed-width exports pad their text with NULs, so only many controls mean binary data.
    controls = _CONTROL_CHARACTER.findall(text)
    padding = controls.count("\x00")
    if len(controls) - padding > len(text) / 50 or padding > len(text) / 2:
        raise FlowSchedError("is a binary file, not text; export it as text.")
    return encoding


def _unmarked_encoding(head: bytes) -> str:
    """In UTF-16, every other byte of digits and Latin letters is zero."""
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 3 and min(even, odd) < len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def read_table(path: Path) -> dict[str, Any]:
    """The keys and values of a TOML or JSON file. Messages leave naming it to the caller."""
    text, is_json, encoding = _table_text(path)
    _warn_of_guessed_letters(path, encoding)
    if not text.strip():
        raise FlowSchedError("is empty; give a TOML or JSON file with keys and values.")
    _check_structure(text, is_json)
    try:
        table = json.loads(text) if is_json else tomllib.loads(text)
    except ValueError as error:
        raise FlowSchedError(_syntax_message(error, text, is_json)) from None
    if not isinstance(table, dict):
        raise FlowSchedError(f"holds {table!r:.40}; give keys and values in curly brackets.")
    return table


def key_lines(path: Path) -> dict[tuple[str, ...], int]:
    """The line of each key of a valid file. ("classes", "1", "name") is the second class's name."""
    text, is_json, _ = _table_text(path)
    return _json_key_lines(text) if is_json else _toml_key_lines(text)


def _table_text(path: Path) -> tuple[str, bool, str]:
    """The text, whether it is JSON, and its encoding."""
    with open_text(path, max_bytes=MAX_TABLE_BYTES) as file:
        text = _without_code_fence(file.read())
        return text, path.suffix.lower() == ".json" or text.lstrip().startswith("{"), file.encoding


def _warn_of_guessed_letters(path: Path, encoding: str) -> None:
    try:
        path.read_bytes().decode(encoding)
    except UnicodeDecodeError as error:
        before = error.object[: error.start].decode(encoding, "replace")
        logging.getLogger(__name__).warning(
            "%s: line %d is not in the encoding %s, and was read as Windows-1252. "
            "If its letters come out wrong, save the file as UTF-8.",
            path,
            len(re.split(r"\r\n?|\n", before)),
            encoding.removesuffix("-sig").upper(),
        )


def _without_code_fence(text: str) -> str:
    """Text copied from a README keeps its line numbers."""
    if text.startswith("```") and text.rstrip().endswith("\n```"):
        return text[text.index("\n") : text.rindex("```")]
    return text


_QUOTED = r'"(?:[^"\\\n]|\\.)*+"?'
_JSON_TOKEN = re.compile(rf"(?P<key>{_QUOTED})(?P<colon>\s*+:)?|[\[\]{{}}]")
_TOML_TOKEN = re.compile(
    rf'''"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"*|\'\'\'(?:[^']|'(?!''))*+'*|{_QUOTED}|'[^'\n]*'?'''
    r"|#.*|[\[\]{}.,=\n]"
)


def _check_structure(text: str, is_json: bool) -> None:
    """Refuse what the parsers do not: deep nesting, and a JSON key that is given twice."""
    open_keys: list[set[str]] = []
    dots = 0  # each dot of a TOML key opens a table
    for match in (_JSON_TOKEN if is_json else _TOML_TOKEN).finditer(text):
        token, problem = match[0], None
        if token in ("[", "{"):
            open_keys.append(set())
        elif token in ("]", "}"):
            del open_keys[-1:]
        elif token in (".", ",", "=", "\n"):
            dots = dots + 1 if token == "." else 0
        elif is_json and match["colon"] and open_keys:
            key = _unescaped(match["key"])
            if key in open_keys[-1]:
                problem = f"the key {key!r:.60} is given twice; keep one."
            open_keys[-1].add(key)
        if len(open_keys) + dots > MAX_NESTING:
            problem = f"lists and tables are nested past the limit of {MAX_NESTING}; flatten them."
        if problem:
            line = text.count("\n", 0, match.start()) + 1
            raise FlowSchedError(f"line {line}: {problem}")


def _unescaped(quoted: str) -> str:
    try:
        return json.loads(quoted)
    except ValueError:
        return quoted  # the parser will say what is wrong with it


def _json_key_lines(text: str) -> dict[tuple[str, ...], int]:
    lines: dict[tuple[str, ...], int] = {}
    inside: list[str | int] = []  # the key in each open table, and the items so far in each list
    line, counted = 1, 0
    for match in _JSON_TOKEN.finditer(text):
        line, counted = line + text.count("\n", counted, match.start()), match.start()
        if match["colon"]:
            inside[-1] = _unescaped(match["key"])
            lines[tuple(map(str, inside))] = line
        elif match[0] in "[{":
            if inside and isinstance(inside[-1], int):
                inside[-1] += 1
                lines[tuple(map(str, inside))] = line
            inside.append(-1 if match[0] == "[" else "")
        elif match[0] in "]}":
            inside.pop()
    return lines


def _toml_statements(text: str) -> Iterator[tuple[int, int]]:
    """The line and the offset at which each statement, comment or empty line begins."""
    yield (line := 1), 0
    depth = 0
    for match in _TOML_TOKEN.finditer(text):
        line += match[0].count("\n")
        depth += (match[0] in "[{") - (match[0] in "]}")
        if match[0] == "\n" and depth <= 0:
            yield line, match.end()


_TOML_KEY = re.compile(r"""[ \t]*(?P<brackets>\[{0,2})(?P<key>[\w \t."'-]+)[\]=]""")


def _toml_key_lines(text: str) -> dict[tuple[str, ...], int]:
    lines: dict[tuple[str, ...], int] = {}
    latest_item: dict[str, int] = {}
    table: tuple[str, ...] = ()
    for line, offset in _toml_statements(text):
        if not (match := _TOML_KEY.match(text, offset)):
            continue
        first, *rest = re.findall(r"[\w-]+", match["key"]) or [""]
        if match["brackets"] == "[[" and not rest:
            latest_item[first] = latest_item.get(first, -1) + 1
        if match["brackets"]:
            item = [str(latest_item[first])] if first in latest_item else []
            key = table = (first, *item, *rest)
        else:
            key = (*table, first, *rest)
        for length in range(len(key)):
            lines.setdefault(key[: length + 1], line)
    return lines


_SYNTAX_HINTS = {
    r"[\xa0\u2007\u202f\u200b\ufeff]": "It has a no-break or invisible space; type a plain one.",
    r"[“”„‘’]": 'It has curly quotes; type straight ones (").',
    r"[−–]\d": "It has a typographic minus; type a hyphen.",
    r"\\": "In double quotes a backslash starts an escape; write paths with /.",
    r"[=:]\s*-?\d+,\d": "Write decimals with a point.",
    r"^\s*(//|/\*|#)": "Remove the comment.",
    r"^\s*[\]}]|,\s*[\]}]": "Look for a comma after the last item, or a bracket too many.",
}


def _syntax_message(error: ValueError, text: str, is_json: bool) -> str:
    language = "JSON" if is_json else "TOML"
    # Both parsers give the place only in words, before Python 3.14.
    place = re.search(
        r"(?:: line| \(at line) (\d+),? column \d+( \(char \d+)?\)$| \(at end of document\)$",
        str(error),
    )
    if place is None:
        return f"is not valid {language}: {error}."
    lines = text.rstrip().split("\n")
    number = min(int(place[1] or len(lines)), len(lines))
    line = lines[number - 1].strip(" \t")
    hint = next((hint for sign, hint in _SYNTAX_HINTS.items() if re.search(sign, line)), "")
    cause = str(error)[: place.start()]
    if not is_json:
        start = max(each for each, _ in _toml_statements(text) if each <= number)
        # A list that lacks its bracket fails only where the next statement begins.
        if start < number and (not place[1] or re.match(r"[\w.-]+\s*=|\[+[a-z]", line)):
            number, line = start, lines[start - 1].strip(" \t")
            cause, hint = "what it opens is not closed", "Look for a missing bracket or quote."
    return f"line {number}, {line!r:.80}, is not valid {language}: {cause}. {hint}".rstrip()
