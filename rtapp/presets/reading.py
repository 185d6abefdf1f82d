"""Presets from files, as people really save them.

The YAML is read as a stream of events and never built into objects, so no file can expand or run anything, and every
value keeps its line number and its text: `off` is not False and `1,5` is not a list until its key says so.
"""

import codecs
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from rtapp.errors import NotewireError, plain, quoted, suggestion
from rtapp.presets.keys import FORMAT_VERSION, KEYS, Preset, check_together, number

LARGEST_BYTES = 1_000_000
LONGEST_CHAIN = 16
LONGEST_LIST = 100
_PACKAGE = Path(__file__).parent.parent
BUILT_IN = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip


@cache
def built_in_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.yaml"))


def find_preset(name: str | os.PathLike[str], beside: Path = Path()) -> Path:
    if isinstance(name, str) and name.strip().lower() in built_in_names():
        return BUILT_IN / f"{name.strip().lower()}.yaml"
    text = os.fspath(name)
    path = beside / os.path.expanduser(text)
    if text and os.path.exists(path):
        return path
    if path.suffix or os.sep in text:
        raise NotewireError(
            f"there is no preset file {plain(path)}. Check the path, or name one of `notewire presets`."
        )
    raise NotewireError(
        f"there is no preset {quoted(text)}.{suggestion(text, built_in_names())} `notewire presets` lists them all."
    )


def read_text(path: Path) -> str:
    try:
        if not path.is_file():
            raise NotewireError(f"{plain(path)} is not a file. Name a preset's YAML file.")
        with path.open("rb") as file:
            data = file.read(LARGEST_BYTES + 1)
    except OSError as error:
        raise NotewireError(f"cannot read {plain(path)}: {error.strerror}. Check its permissions.") from None
    if len(data) > LARGEST_BYTES:
        raise NotewireError(
            f"{plain(path)} is over 1 MB, so it is no preset. `notewire presets auto` prints one to start from."
        )
    encoding = next((name for mark, name in BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) // 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    # Another code page does no harm in a comment; in a value, the replacement character is reported.
    return "\n".join(data.decode(encoding, "replace").replace("\ufeff", "").rstrip("\x1a\0").splitlines())


def _entries(text: str, name: str) -> Iterator[tuple[int, str, str]]:
    """(line, key, value) for a flat mapping; a list's items are joined by spaces."""
    text = re.sub(r"(?m)^ *(\w[\w -]{0,40}):(?=\S)", r"\1: ", re.sub("[\t\u00a0\u202f\u200b]", " ", text))
    events: Iterator[Any] = yaml.parse(re.sub(r"(?m)^ +(?=\w[\w -]{0,40}:\s)", "", text), yaml.SafeLoader)
    for event in events:
        line = event.start_mark.line + 1
        if isinstance(event, yaml.MappingStartEvent):
            break
        if isinstance(event, yaml.NodeEvent) and getattr(event, "value", True):
            raise NotewireError(
                f'{name}, line {line}: a preset is lines of "key: value". `notewire presets auto` prints one.'
            )
    for key in events:
        if isinstance(key, yaml.MappingEndEvent | yaml.DocumentEndEvent | yaml.StreamEndEvent):
            continue
        line, values = key.start_mark.line + 1, list[str]()
        if not isinstance(key, yaml.ScalarEvent):
            raise NotewireError(
                f'{name}, line {line}: a preset is one set of "key: value" lines. Remove what starts here.'
            )
        value = next(events)
        listed = isinstance(value, yaml.SequenceStartEvent)
        for item in events if listed else [value]:
            if isinstance(item, yaml.SequenceEndEvent):
                break
            if not isinstance(item, yaml.ScalarEvent) or len(values) == LONGEST_LIST:
                cure = "Write the value itself: presets take no nesting, aliases or long lists."
                raise NotewireError(f"{name}, line {line}: {quoted(key.value)} has no plain value. {cure}")
            values.append(item.value)
        yield line, key.value, " ".join(values).strip().strip("“”‘’„")


def _read_file(path: Path) -> dict[str, tuple[str, Any]]:
    """Each key's place and value."""
    name, text, found = plain(path), read_text(path), dict[str, tuple[str, Any]]()
    readers = {key: about["read"] for key, about in KEYS.items()} | {
        "extends": str,
        "version": number(1, 999, whole=True),
    }
    try:
        for line, written, value in _entries(text, name):
            key, place = re.sub(r"[\s-]+", "_", written.strip().lower()), f"{name}, line {line}"
            if key not in readers:
                raise NotewireError(
                    f"{place}: there is no key {quoted(written)}.{suggestion(key, readers)} "
                    "`notewire presets auto` shows the keys."
                )
            if key in found:
                raise NotewireError(f"{place}: {key} is set twice. Keep one.")
            if "\ufffd" in value and key != "description":
                raise NotewireError(f"{place}: the value of {key} is not readable text. Save the file as UTF-8.")
            try:
                found[key] = place, readers[key](value)
            except NotewireError as error:
                raise NotewireError(f"{place}: {key} {error}") from None
            if key == "version" and found[key][1] > FORMAT_VERSION:
                raise NotewireError(
                    f"{place}: version {value} is newer than this Notewire reads ({FORMAT_VERSION}). Upgrade Notewire."
                )
    except yaml.YAMLError as error:
        mark = getattr(error, "context_mark", None) or getattr(error, "problem_mark", None)
        line = mark.line + 1 if mark else text.count("\n", 0, getattr(error, "position", 0)) + 1
        shown = quoted("".join(text.split("\n")[line - 1 : line]).strip())
        raise NotewireError(f'{name}, line {line}: cannot read {shown}. Write each line as "key: value".') from None
    if not found:
        raise NotewireError(f"{name} is empty. `notewire presets auto` prints a preset to start from.")
    return found


def load_preset(name: str | os.PathLike[str], flags: dict[str, Any] | None = None) -> Preset:
    """A preset by name or path, over those that it extends; `flags` win over all of them."""
    path, chain, layers = find_preset(name), list[Path](), []
    while True:
        chain.append(path.resolve())
        layers.append(_read_file(path))
        if "extends" not in layers[-1]:
            break
        place, parent = layers[-1]["extends"]
        try:
            path = find_preset(parent, path.parent)
        except NotewireError as error:
            raise NotewireError(f"{place}: extends: {error}") from None
        if path.resolve() in chain or len(chain) == LONGEST_CHAIN:
            names = " -> ".join(plain(link.name) for link in [*chain, path])
            raise NotewireError(
                f"{place}: extends goes in a circle, or too deep ({names}). Make one of them extend a built-in preset."
            )
    values, places = {}, dict[str, str]()
    for layer in [
        *reversed(layers),
        {key: ("--" + key.replace("_", "-"), value) for key, value in (flags or {}).items()},
    ]:
        for key in layer.keys() & KEYS.keys():
            places.pop(key, None)
            places[key], values[key] = layer[key]
    return check_together(replace(Preset(), **values), places)
