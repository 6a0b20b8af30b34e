"""Reading the YAML config.

It is read as a tree of text, and each setting's own parser gives that a type. So every error has a
line, a repeated key can be seen, and YAML's guesses (`no` is false, 1:30 is 90) never happen.
"""

import os
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import yaml

from flowcount.capture.files.stream import STDIN
from flowcount.daemon.config.setting import Form, Setting, settings_of
from flowcount.daemon.config.settings import Counting, Settings
from flowcount.daemon.config.values import parse_names, parse_switch
from flowcount.encoding import encoding_of
from flowcount.errors import UsageError, reason, unknown
from flowcount.text import printable
from flowcount.units import MIB

_MAX_SIZE = MIB
_GUARDS = ("tls", "auth")  # left empty by a slip, they must not mean "serve anyone"
_NOTHING = ("", "~", "null", "Null", "NULL")
_TYPOGRAPHIC_QUOTES = "\u2018\u2019\u201c\u201d\u201e"
_MENDS = {
    "\t": "use spaces, not tabs",
    "*": "put a glob in quotes",
    "!": "use exclude for links, or quote a filter",
}
# [::]:10090 and [ew]th0 start like a list, and *:10090 like an alias.
_NEEDS_QUOTES = re.compile(r"[:-] +(\[[^\] ]*\][^\s,\]}]+|\*:[0-9]+)")


class _PlacedError(UsageError):
    """Already has its file and line."""


class ConfigFile:
    def __init__(self, path: str) -> None:
        self._path = path
        self._lines: dict[str, int] = {}
        root = self._compose(self._read())
        table = settings_of(Settings) | settings_of(Counting)
        self.settings = self._values(root, "", table) if root else {}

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
        try:
            text = data.decode(encoding_of(data))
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
            mend = _mend(line)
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

    def _value(self, node: yaml.Node, name: str, setting: Setting) -> Any:
        """`name` is the setting's key, after those that it stands within."""
        match setting.form:
            case Form.INTERFACES:
                return self._interfaces(node)
            case Form.RECORD_OR_SWITCH if isinstance(node, yaml.ScalarNode):
                with self._at(node, name):
                    return {} if parse_switch(_text(node)) else None
            case Form.RECORD | Form.RECORD_OR_SWITCH:
                return self._values(node, name, settings_of(setting.parse))
            case Form.RECORDS:
                records = (self._whole_record(item, name, setting.parse) for item in _items(node))
                return tuple(dict.fromkeys(records))
            case Form.NAMES:
                names = {}
                for key, value in self._entries(node, name, None):
                    with self._at(value, name):
                        names[setting.parse(key)] = printable(_text(value))
                return names
            case Form.NAMED_LISTS:
                listed = setting._replace(form=Form.LIST)
                return {
                    printable(key): self._value(items, f"{name}.{key}", listed)
                    for key, items in self._entries(node, name, None)
                }
        with self._at(node, name):
            value = setting.parse(_texts(node) if setting.form == Form.LIST else _text(node))
            is_path = setting.form == Form.PATH and (name, value) != ("pcap", STDIN)
            return self._resolve(value) if is_path else value

    def _values(self, node: yaml.Node, within: str, table: dict[str, Setting]) -> dict[str, Any]:
        return {
            key: self._value(value, _joined(within, key), table[key])
            for key, value in self._entries(node, within, table)
        }

    def _whole_record(self, node: yaml.Node, within: str, record: Any) -> Any:
        table = settings_of(record)
        given = self._values(node, within, table)
        if len(given) < len(table):
            with self._at(node, within):
                raise UsageError(f"each needs both {' and '.join(f'`{key}`' for key in table)}")
        return record(*(given[key] for key in table))

    def _resolve(self, path: str) -> str:
        for variable in re.findall(r"\$\{?(\w+)", path):
            if variable not in os.environ:
                raise UsageError(f"${variable} is not set here: set it, or write the path out")
        folder = os.path.dirname(os.path.abspath(self._path))
        return os.path.join(folder, os.path.expanduser(os.path.expandvars(path)))

    def _interfaces(self, node: yaml.Node) -> dict[str, dict[str, Any]]:
        interfaces: dict[str, dict[str, Any]] = {}
        table = settings_of(Counting)
        for item in _items(node):
            with self._at(item, "interfaces"):
                own = {"name": item}
                if isinstance(item, yaml.MappingNode):
                    own = dict(self._entries(item, "interfaces", ["name", *table]))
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
                        key: self._value(value, f"{within}.{key}", table[key])
                        for key, value in own.items()
                    }
        return interfaces


def _mend(line: str) -> str:
    """For a line that is not YAML."""
    if found := _NEEDS_QUOTES.search(line):
        return f'put it in quotes, as "{found[1]}"'
    mends = (mend for character, mend in _MENDS.items() if character in line)
    return next(mends, "check the indentation and the quotes")


def _joined(within: str, key: str) -> str:
    return f"{within}.{key}" if within else key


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
