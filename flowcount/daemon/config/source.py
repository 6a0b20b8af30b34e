"""From flags and the config file to checked settings, at start and at each reload."""

from typing import Any, NamedTuple

from flowcount.daemon.config.assembly import assemble
from flowcount.daemon.config.file import ConfigFile
from flowcount.daemon.config.rules import validate
from flowcount.daemon.config.settings import SettingError, Settings
from flowcount.daemon.web.access import Access
from flowcount.errors import UsageError


class ConfigSource(NamedTuple):
    path: str | None
    flags: dict[str, Any]

    def load(self, *, patient: bool = False) -> tuple[Settings, Access]:
        file = ConfigFile(self.path) if self.path else None
        settings = assemble(file.settings if file else {}, self.flags)
        try:
            validate(settings, patient=patient)
            return settings, Access(settings.tls, settings.auth)
        except SettingError as error:
            if file is None or error.setting in self.flags:
                raise
            raise UsageError(f"{file.place(error.setting)}: {error}") from None
