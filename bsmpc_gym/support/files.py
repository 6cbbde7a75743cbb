"""Reading users' text files, however their editor saved them."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from bsmpc_gym.support.checks import InputError

MAX_TOML_BYTES = 2_000_000


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a file of at most ``limit`` bytes."""
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        no_folder = isinstance(error, FileNotFoundError) and not path.parent.exists()
        raise InputError(f"{path}: {f'there is no folder {path.parent}' if no_folder else error.strerror}") from None
    except ValueError:
        raise InputError(f"{str(path)!r} is not a valid path") from None
    if len(content) > limit:
        raise InputError(f"{path}: the file is larger than the limit of {limit / 1e6:g} MB")
    return content


def as_text(content: bytes) -> str:
    """Text in UTF-8, UTF-16 or UTF-32. A byte that is none of these becomes the replacement character."""
    return content.decode(json.detect_encoding(content), "replace")


def read_toml(path: Path, newest_version: int) -> dict[str, Any]:
    """The tables of a TOML file, without its optional ``version``, which is checked here."""
    text = re.sub(r"\r\n?", "\n", as_text(read_bytes(path, MAX_TOML_BYTES))).replace("\N{NO-BREAK SPACE}", " ")
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    try:
        tables = tomllib.loads(text)
        readable = "\N{REPLACEMENT CHARACTER}" not in repr(tables)  # it does no harm in a comment
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}{_quote_line(text, str(error))}") from None
    if not readable:
        raise InputError(f"{path}: a key or a value is not UTF-8 text; save the file as UTF-8")
    for key in [key for key in tables if key.lower() == "version"]:
        version = tables.pop(key)
        if version not in range(1, newest_version + 1):
            raise InputError(f"{path}: format version {version!r} is unknown; this release reads {newest_version}")
    return tables


def _quote_line(text: str, message: str) -> str:
    """The line that a parser's message points at."""
    place = re.search(r"at line (\d+)", message)
    return ": " + ascii(text.split("\n")[int(place[1]) - 1].strip()[:60]) if place else ""
