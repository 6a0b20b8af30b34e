"""Reading the YAML config.

It is read as a tree of text, and each setting's own parser gives that a type. So every error has a
line, a repeated key can be seen, and YAML's guesses (`no` is false, 1:30 is 90) never happen.
"""

import codecs
import os
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import fields
from typing import Any, NoReturn

import yaml

from flowcount.capture.stream import STDIN
from flowcount.daemon.settings import COUNTING_PARSERS, PARSERS, Auth, Pair, Parsers, Tls
from flowcount.daemon.values import parse_names
from flowcount.errors import UsageError, reason, unknown
from flowcount.text import printable
from flowcount.units import MIB

_MAX_SIZE = MIB
_LISTS = ("keys", "windows", "exclude")
_PATHS = ("state_dir", "pcap")
_GUARDS = ("tls", "auth")  # left empty by a slip, they must not mean "serve anyone"
_NOTHING = ("", "~", "null", "Null", "NULL")
_BYTE_ORDER_MARKS = {  # UTF-32's little-endian mark starts with UTF-16's
    **dict.fromkeys((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    **dict.fromkeys((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
}
_TYPOGRAPHIC_QUOTES = "\u2018\u2019\u201c\u201d\u201e"
_MENDS = {
    "\t": "use spaces, not tabs",
    "*": "put a glob in quotes",
    "!": "use exclude for links, or quote a filter",
}


class _PlacedError(UsageError):
    """Already has its file and line."""


class ConfigFile:
    def __init__(self, path: str) -> None:
        self._path = path
        self._lines: dict[str, int] = {}
        root = self._compose(self._read())
        self.settings: dict[str, Any] = self._top_level(root) if root else {}

    def place(self, setting: str) -> str:
        """The file, with the line of that setting or of the nearest one around it."""
        while setting and setting not in self._lines:
            setting = setting.rpartition(".")[0]
        return printable(self._path) + (f":{self._lines[setting]}" if setting else "")

    def _fail(self, line: int | None, message: str) -> NoReturn:
        raise _PlacedError(f"{printable(self._path)}{f':{line}' if line else ''}: {message}")

    @contextmanager
    def _at(self, node: yaml.Node, setting: str) -> Iterator[None]:
        try:
            yield
        except _PlacedError:
            raise
        except UsageError as error:
            self._fail(node.start_mark.line + 1, f"{setting}: {error}" if setting else str(error))

    def _read(self) -> str:
        try:
            with open(self._path, "rb") as file:
                data = file.read(_MAX_SIZE + 1)
        except OSError as error:
            self._fail(
                None, f"cannot read the config: {reason(error)}: check the path and its mode"
            )
        if len(data) > _MAX_SIZE:
            self._fail(None, "it is over 1MiB, too large to be a config")
        marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark))
        try:
            text = data.decode(next(marked, "utf-8-sig"))
        except UnicodeDecodeError as error:
            self._fail(data.count(b"\n", 0, error.start) + 1, "this is not UTF-8: save it as UTF-8")
        if "\0" in text:
            self._fail(None, "it is binary, or UTF-16 with no byte-order mark: save it as UTF-8")
        # Pasted text brings no-break spaces, and editors leave tabs at line ends.
        text = re.sub(r"[\ufeff\u200b\x1a]", "", text).replace("\u00a0", " ")
        return "\n".join(line.rstrip() for line in text.splitlines())

    def _compose(self, text: str) -> yaml.Node | None:
        try:
            root: yaml.Node | None = yaml.compose(text, yaml.BaseLoader)
        except yaml.MarkedYAMLError as error:
            mark = error.problem_mark or error.context_mark
            line = text.split("\n")[mark.line] if mark else ""
            mends = (mend for character, mend in _MENDS.items() if character in line)
            mend = next(mends, "check the indentation and the quotes")
            self._fail(mark.line + 1 if mark else None, f"not YAML ({error.problem}): {mend}")
        except (yaml.YAMLError, RecursionError) as error:
            self._fail(None, f"not YAML: {str(error).splitlines()[0]}")
        return root

    def _entries(
        self, node: yaml.Node, within: str, known: Collection[str] | None
    ) -> Iterator[tuple[str, yaml.Node]]:
        """A mapping's keys, checked against `known`, and their values. Empty ones are left out."""
        if not isinstance(node, yaml.MappingNode):
            with self._at(node, within):
                raise UsageError("expected `key: value` lines, with a space after each colon")
        seen: dict[str, int] = {}
        for key_node, value in node.value:
            with self._at(key_node, within):
                key = _text(key_node)
                if known is not None:
                    key = re.sub(r"[- ]", "_", key.lower())
                    if key not in known:
                        raise unknown("key", _text(key_node), known)
                if key in seen:
                    raise UsageError(f"{key} is given twice, first on line {seen[key]}: keep one")
            seen[key] = self._lines[_joined(within, key)] = key_node.start_mark.line + 1
            if not (isinstance(value, yaml.ScalarNode) and _is_nothing(value)):
                yield key, value
            elif key in _GUARDS and not value.value:
                self._fail(seen[key], f"{key}: it is empty: fill it in, or remove the line")

    def _value(self, node: yaml.Node, within: str, key: str, parsers: Parsers) -> Any:
        with self._at(node, _joined(within, key)):
            value = parsers[key](_texts(node) if key in _LISTS else _text(node))
            is_path = key in _PATHS or key.endswith("_file")
            return self._resolve(value) if is_path and (key, value) != ("pcap", STDIN) else value

    def _resolve(self, path: str) -> str:
        for variable in re.findall(r"\$\{?(\w+)", path):
            if variable not in os.environ:
                raise UsageError(f"${variable} is not set here: set it, or write the path out")
        folder = os.path.dirname(os.path.abspath(self._path))
        return os.path.join(folder, os.path.expanduser(os.path.expandvars(path)))

    def _top_level(self, root: yaml.Node) -> dict[str, Any]:
        sections: Parsers = {
            "interfaces": self._interfaces,
            "groups": self._groups,
            "pairs": self._pairs,
            "tls": lambda node: Tls(**self._record(node, "tls", _field_names(Tls))),
            "auth": lambda node: Auth(**self._record(node, "auth", _field_names(Auth))),
        }
        return {
            key: sections[key](node) if key in sections else self._value(node, "", key, PARSERS)
            for key, node in self._entries(root, "", [*sections, *PARSERS])
        }

    def _record(self, node: yaml.Node, within: str, keys: Collection[str]) -> dict[str, Any]:
        parsers: Parsers = dict.fromkeys(keys, str)
        entries = self._entries(node, within, keys)
        return {key: self._value(value, within, key, parsers) for key, value in entries}

    def _interfaces(self, node: yaml.Node) -> dict[str, dict[str, Any]]:
        interfaces: dict[str, dict[str, Any]] = {}
        for item in _items(node):
            with self._at(item, "interfaces"):
                own = {"name": item}
                if isinstance(item, yaml.MappingNode):
                    own = dict(self._entries(item, "interfaces", ["name", *COUNTING_PARSERS]))
                if "name" not in own:
                    raise UsageError("an entry with settings needs a name")
                for name in parse_names(_text(own.pop("name"))):
                    if name in interfaces:
                        raise UsageError(f"{name} is listed twice: keep one")
                    within = f"interfaces.{name}"
                    self._lines[within] = item.start_mark.line + 1
                    self._lines |= {
                        f"{within}.{key}": v.start_mark.line + 1 for key, v in own.items()
                    }
                    interfaces[name] = {
                        key: self._value(value, within, key, COUNTING_PARSERS)
                        for key, value in own.items()
                    }
        return interfaces

    def _groups(self, node: yaml.Node) -> dict[str, tuple[str, ...]]:
        groups = {}
        for name, members in self._entries(node, "groups", None):
            with self._at(members, f"groups.{name}"):
                groups[printable(name)] = parse_names(_texts(members))
        return groups

    def _pairs(self, node: yaml.Node) -> tuple[Pair, ...]:
        pairs = []
        for item in _items(node):
            ends = self._record(item, "pairs", ("from", "to"))
            with self._at(item, "pairs"):
                if len(ends) < 2:
                    raise UsageError("a pair needs both `from` and `to`")
            pairs.append(Pair(printable(ends["from"]), printable(ends["to"])))
        return tuple(dict.fromkeys(pairs))


def _joined(within: str, key: str) -> str:
    return f"{within}.{key}" if within else key


def _field_names(record: type[Tls | Auth]) -> list[str]:
    return [each.name for each in fields(record)]


def _is_tagged(node: yaml.Node) -> bool:
    """By the text, since YAML drops a lone `!`, and would read the filter `! tcp` as `tcp`."""
    return str(node.start_mark.buffer).startswith("!", node.start_mark.pointer)


def _is_nothing(node: yaml.ScalarNode) -> bool:
    return node.style is None and node.value in _NOTHING and not _is_tagged(node)


def _items(node: yaml.Node) -> list[yaml.Node]:
    return list(node.value) if isinstance(node, yaml.SequenceNode) else [node]


def _text(node: yaml.Node) -> str:
    if not isinstance(node, yaml.ScalarNode):
        raise UsageError("expected one value, not a list or a mapping")
    text: str = node.value.strip()
    if _is_tagged(node):
        raise UsageError(f"YAML reads a leading ! as a tag: {_MENDS['!']}")
    if "\0" in text:
        raise UsageError("it holds a NUL character: remove it")
    if text.startswith(tuple(_TYPOGRAPHIC_QUOTES)):
        raise UsageError(f'{text} has typographic quotes: use plain ones, like "this"')
    return text


def _texts(node: yaml.Node) -> str | list[str]:
    return list(map(_text, node.value)) if isinstance(node, yaml.SequenceNode) else _text(node)
