"""The one place where a user's file becomes text, and where a file is written whole."""

import codecs
import os
import re
from os import PathLike
from pathlib import Path
from xml.etree import ElementTree

from .errors import InputError, note

FilePath = str | PathLike[str]

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: FilePath, limit: int) -> bytes:
    try:
        too_large = Path(path).stat().st_size > limit
        with open(path, "rb") as file:
            data = b"" if too_large else file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if too_large or len(data) > limit:
        raise InputError(f"{path}: larger than the limit of {limit // 10**6} MB. Is it the right file?")
    return data


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:400]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return encoding
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", head)
    if declared and not declared[1].lower().startswith(b"utf"):
        return declared[1].decode()
    return None


def read_text(path: FilePath, limit: int) -> str:
    """Decode by the file's own marks, else as UTF-8, else as Windows-1252; lines end in \\n."""
    data = read_bytes(path, limit)
    encoding = _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except (UnicodeError, LookupError):
        if encoding:
            raise InputError(f"{path}: marked as {encoding}, but it is not. Save it as UTF-8.") from None
        text = data.decode("latin-1").translate(_WINDOWS)
        if "\0" not in text:
            note(
                f"{path} is not UTF-8 and was read as Windows-1252. If letters look wrong, save it as UTF-8."
            )
    text = text.rstrip("\x1a\0").replace("\ufeff", "")
    if "\0" in text:
        raise InputError(f"{path}: not a text file. Save it as text in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


_WINDOWS = {code: bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(128, 160)}


def read_xml(path: FilePath, limit: int) -> str:
    """XML as text without its declaration. Entities are refused, so no parser can expand them."""
    text = read_text(path, limit)
    if re.search(r"<!ENTITY|<!DOCTYPE[^>]*\[", text):
        raise InputError(f"{path}: declares XML entities, which are not expanded. Remove its <!DOCTYPE>.")
    return re.sub(r"^\s*<\?xml[^>]*\?>", "", text)


def parse_xml(text: str) -> ElementTree.Element:
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        line, column = error.position
        near = "\n".join(text.split("\n")[line - 1 : line])[max(0, column - 30) : column + 30].strip()
        place = f"line {line}, near {near!r}" if near else f"line {line}"
        raise InputError(
            f"not well-formed XML at {place}. Was it cut short, or edited by hand? Export it again."
        ) from None


def write_atomically(path: Path, data: bytes) -> None:
    """The file holds either what it held before or all of `data`, whatever happens."""
    partial = path.with_name(f".{path.name}.{os.urandom(6).hex()}.partial")
    try:
        with open(partial, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)
