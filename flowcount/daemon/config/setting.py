"""How a setting is declared: as a field of a record, annotated with its `Setting`."""

from collections.abc import Callable
from enum import Enum
from functools import cache
from typing import Any, NamedTuple, get_args

SWITCH = ""  # a flag that takes no value


class Form(Enum):
    """How it is written in the config file."""

    VALUE = 1
    LIST = 2
    PATH = 3  # relative to the file
    NAMED_LISTS = 4
    RECORD = 5  # `parse` is the record, whose own fields are settings
    RECORD_OR_SWITCH = 6  # true switches it on and changes no field, and false is None
    RECORDS = 7
    INTERFACES = 8
    NAMES = 9  # a mapping to names, whose keys `parse` reads


def _as_it_is(value: Any) -> Any:
    return value


class Setting(NamedTuple):
    help: str
    parse: Callable[..., Any] = str
    show: Callable[[Any], Any] = _as_it_is  # the reverse of `parse`
    form: Form = Form.VALUE
    flag: str | None = None  # what --help calls its value; None if it has no flag
    unset: str = ""  # what a default of None means

    @property
    def is_record(self) -> bool:
        return self.form in (Form.RECORD, Form.RECORD_OR_SWITCH)

    def shown(self, value: Any) -> Any:
        """As a config file would give it."""
        if value is None:
            return False if self.form == Form.RECORD_OR_SWITCH else None
        if self.is_record:
            return shown(value)
        if self.form == Form.NAMED_LISTS:
            return {name: list(map(self.show, items)) for name, items in value.items()}
        if self.form == Form.NAMES:
            return dict(value)
        if self.form == Form.RECORDS:
            return list(map(shown, value))
        return list(map(self.show, value)) if self.form == Form.LIST else self.show(value)


@cache
def settings_of(record: Any) -> dict[str, Setting]:
    """By key. A field that is named like a keyword ends in _, and its key does not."""
    return {
        name.removesuffix("_"): extra
        for name, hint in record.__annotations__.items()
        for extra in get_args(hint)
        if isinstance(extra, Setting)
    }


def shown(record: Any) -> dict[str, Any]:
    table = settings_of(record.__class__)
    values = {name.removesuffix("_"): value for name, value in record._asdict().items()}
    return {key: setting.shown(values[key]) for key, setting in table.items()}


def default_in_words(record: Any, key: str) -> str:
    """Empty if there is none."""
    setting = settings_of(record)[key]
    default = setting.shown(record._field_defaults.get(key))
    if isinstance(default, list):
        return ",".join(default)
    if default and setting.form == Form.RECORD_OR_SWITCH:
        return "true"
    return str(default).lower() if isinstance(default, bool) else str(default or setting.unset)
