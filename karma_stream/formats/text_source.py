"""Any file as blocks of text, decoded and cut at line ends, unless it has typed columns."""

from __future__ import annotations

import codecs
import io
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import IO

from karma_stream.errors import InputError
from karma_stream.formats import excel, sktime
from karma_stream.formats.hints import Account, Hints
from karma_stream.formats.stored.loading import load_columns
from karma_stream.formats.stored.typed_columns import TypedColumns
from karma_stream.formats.unpacking import FileFormat, naming_damage, unpacked

BLOCK = 4 << 20
MAX_LINE = 32 << 20

_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
}
_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "gbk", "big5", "cp932", "cp949")
_MOST_SPREAD = 256  # blocks whose lines are kept before they are thinned
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_WORD = re.compile("[@-~\x80-\U0010ffff]+")


class TextSource:
    """A file that can be read from its start any number of times. A pipe is copied to disk."""

    def __init__(self, path: Path | bytes, hints: Hints, account: Account) -> None:
        self._hints, self._account = hints, account
        self._file = io.BytesIO(path) if isinstance(path, bytes) else _seekable(path)
        self.size = self._file.seek(0, io.SEEK_END)

    def close(self) -> None:
        self._file.close()

    def position(self) -> int:
        """Return how many of the file's `size` bytes have been read."""
        return self._file.tell()

    @cached_property
    def typed(self) -> TypedColumns | None:
        """The file's columns, if its format gives them types."""
        with naming_damage():
            return load_columns(*unpacked(self._file), self.size, self._hints, self._account)

    def blocks(self) -> Iterator[str]:
        """Yield whole lines, a few megabytes at a time. Only the latest iterator may be used."""
        with naming_damage():
            yield from self._text(*unpacked(self._file))

    def numbered_blocks(self) -> Iterator[tuple[int, str]]:
        """Each block with the number of its first line."""
        first = 1
        for text in self.blocks():
            yield first, text
            first += text.count("\n")

    def text(self) -> str:
        return "".join(self.blocks())

    def spread(self, count: int, after: int) -> list[str]:
        """About `count` lines in their order, from all over the file past its first `after`."""
        lines: list[str] = []
        for text in self.blocks():
            rest = text.split("\n", after)
            after, text = after - len(rest) + 1, rest[-1] if len(rest) > after else ""
            starts = {text.rfind("\n", 0, len(text) * at // count) + 1 for at in range(count)}
            lines += [text[at : text.find("\n", at)] for at in sorted(starts)]
            lines = lines[:: 1 + (len(lines) > _MOST_SPREAD * count)]
        return list(filter(None, lines[:: max(1, len(lines) // count)]))

    def _text(self, form: FileFormat, stream: IO[bytes]) -> Iterator[str]:
        if form == FileFormat.EXCEL:
            return excel.excel_text(stream, self.size, self._hints.sheet, self._account)
        if form == FileFormat.PARQUET and self.typed and self.typed.is_nested:
            return self.typed.json_lines()
        if form != FileFormat.TEXT:
            raise InputError(f"a {form.value} file has no lines to follow; leave out --follow")
        start = stream.read(4096)
        stream.seek(0)
        blocks = self._decode(stream, self._encoding(start))
        first = next(blocks, "")
        blocks = chain([first], blocks)
        return sktime.ts_text(blocks, self._account) if sktime.is_ts(first) else blocks

    def _encoding(self, start: bytes) -> str | None:
        """Name the encoding, or return None for UTF-8 that may hold bytes of a code page."""
        encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
        if start.startswith(codecs.BOM_UTF8):
            return None
        encoding = encoding or self._hints.encoding
        even, odd = start[::2].count(0), start[1::2].count(0)
        if not encoding and max(even, odd) > len(start) / 3 and min(even, odd) < len(start) / 50:
            encoding = "UTF-16-LE" if odd > even else "UTF-16-BE"
        if encoding:
            self._account.note(encoding)
        elif len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > len(start) / 100 + 1:
            raise InputError("this is not text, Parquet, Excel, WAV, NumPy or MATLAB")
        return encoding

    def _decode(self, stream: IO[bytes], encoding: str | None) -> Iterator[str]:
        errors = "strict" if encoding else "surrogateescape"
        text = io.TextIOWrapper(stream, encoding or "utf-8", errors)
        line = 1
        try:
            while block := text.read(BLOCK):
                block += _rest_of_record(text, block, line)
                if not block.isascii():
                    block = self._repair(block.replace("\ufeff", ""), line)
                yield block.replace("\0", "").removesuffix("\x1a")
                line += block.count("\n")
        except UnicodeError as error:
            raise InputError(f"the text is not {encoding} ({error}); see --encoding") from None
        finally:
            with suppress(ValueError):
                text.detach()

    def _repair(self, block: str, line: int) -> str:
        """Read bytes that are not UTF-8 as Western Windows text, unless they cannot be that."""
        if not (stray := _STRAY_BYTE.search(block)):
            return block
        start = max(0, stray.start() - 40)
        for word in _WORD.findall(block, start, start + 20_000):
            if _STRAY_BYTE.search(word) and not _is_western(word):
                line += block.count("\n", 0, block.find(word))
                raise InputError(_name_the_code_page(word, line))
        self._account.note("code page cp1252 (see --encoding)")
        while stray:
            letter = stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")
            block = block.replace(stray[0], letter)
            stray = _STRAY_BYTE.search(block, stray.start())
        return block


def _seekable(path: Path) -> IO[bytes]:
    if str(path) == "-" and (sys.stdin is None or sys.stdin.isatty()):
        raise InputError("nothing is piped in")
    try:
        if str(path) != "-" and path.is_file():
            return path.open("rb")
        with sys.stdin.buffer if str(path) == "-" else path.open("rb") as pipe:
            copy = tempfile.TemporaryFile()  # noqa: SIM115 (Source.close closes it)
            shutil.copyfileobj(pipe, copy)
            return copy
    except OSError as error:
        raise InputError(str(error.strerror or error).lower()) from None


def _rest_of_record(text: IO[str], block: str, line: int) -> str:
    """Read on to the end of the line, and of any quoted cell that is open there."""
    rest = text.readline(MAX_LINE)
    if len(rest) == MAX_LINE:
        line += block.count("\n")
        raise InputError(f"line {line:,} is longer than the limit of {MAX_LINE >> 20} MB")
    quotes = (block.count('"') if '"' in block else 0) + rest.count('"')
    for _ in range(100):
        if quotes % 2 == 0 or len(rest) > BLOCK:
            break
        more = text.readline(MAX_LINE)
        rest, quotes = rest + more, quotes + more.count('"')
    return rest


def _is_western(word: str) -> bool:
    """Western words have an accent here and there; other scripts are all high bytes."""
    raw = word.encode("utf-8", "surrogateescape")
    high = sum(byte > 127 for byte in raw)
    return (high < 3 or 2 * high < len(raw)) and "\ufffd" not in raw.decode("cp1252", "replace")


def _name_the_code_page(word: str, line: int) -> str:
    raw = word.encode("utf-8", "surrogateescape")
    readings = ((page, raw.decode(page, "replace")) for page in ("cp1252", *_CODE_PAGES))
    choices = ", ".join(f"{page} reads {text[:12]}" for page, text in readings if "�" not in text)
    return f"line {line:,} is not UTF-8; give its encoding with --encoding ({choices or 'unknown'})"
