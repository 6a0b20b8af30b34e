"""Who may read the daemon: TLS, client certificates, a bearer token, basic auth, Host."""

import hmac
import re
import socket
import ssl
from base64 import b64encode
from functools import cache
from ipaddress import ip_address
from typing import NoReturn

from flowcount.credentials import read_secret
from flowcount.daemon.config.settings import Auth, SettingError, Settings, Tls
from flowcount.errors import UsageError, reason

# These answer any Host, and never wait behind a query. Every other path is a query: it is refused
# to a foreign Host, and takes its turn.
OPEN_ROUTES = ("/healthz", "/metrics")


class Access:
    """Reads every file at once, so that a mistake shows at start and not at the first scrape."""

    def __init__(self, tls: Tls | None, auth: Auth | None) -> None:
        self.context = _tls_context(tls) if tls else None
        self.needs_certificate = bool(tls and tls.client_ca_file)
        self._credentials = _credentials(auth) if auth else {}

    @property
    def is_open(self) -> bool:
        return not self._credentials and not self.needs_certificate

    @property
    def challenges(self) -> list[str]:
        return [f'{scheme.decode().title()} realm="flowcount"' for scheme in self._credentials]

    def accepts(self, authorization: bytes) -> bool:
        if not self._credentials:
            return True
        scheme, _, given = authorization.partition(b" ")
        wanted = self._credentials.get(scheme.lower())
        return wanted is not None and hmac.compare_digest(given.strip(), wanted)


def is_own_host(header: str, settings: Settings) -> bool:
    """A web page can point its own name at loopback, but then sends that name along."""
    name = _plain(re.sub(r":[0-9]*$", "", header).strip("[]"))
    machine = _plain(socket.gethostname())
    short = machine.partition(".")[0]
    own = ("localhost", machine, short, _plain(settings.listen.host), *settings.allowed_hosts)
    return _is_address(name) or name in own or (name.startswith(f"{short}.") and name == _fqdn())


def _plain(name: str) -> str:
    return name.lower().removesuffix(".")


@cache
def _fqdn() -> str:
    """It may wait for DNS, so it is asked only once, and only for a name that could be it."""
    return _plain(socket.getfqdn())


def _is_address(name: str) -> bool:
    try:
        ip_address(name)
    except ValueError:
        return False
    return True


def _credentials(auth: Auth) -> dict[bytes, bytes]:
    if bool(auth.username) != bool(auth.password_file):
        raise SettingError("auth", "username and password_file go together: give both")
    if not auth.bearer_token_file and not auth.username:
        raise SettingError("auth", "give bearer_token_file, or username and password_file")
    credentials = {}
    try:
        if auth.bearer_token_file:
            credentials[b"bearer"] = read_secret(auth.bearer_token_file).encode()
        if auth.password_file:
            pair = f"{auth.username}:{read_secret(auth.password_file)}"
            credentials[b"basic"] = b64encode(pair.encode())
    except UsageError as error:
        raise SettingError("auth", str(error)) from None
    return credentials


def _tls_context(tls: Tls) -> ssl.SSLContext:
    if not tls.cert_file or not tls.key_file:
        missing = "key_file" if tls.cert_file else "cert_file"
        raise SettingError("tls", f"{missing} is missing: give both cert_file and key_file")
    for name, path in tls._asdict().items():
        try:
            if path:
                open(path, "rb").close()
        except OSError as error:
            raise SettingError(f"tls.{name}", f"cannot read {path}: {reason(error)}") from None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    try:
        context.load_cert_chain(tls.cert_file, tls.key_file, password=_refuse_passphrase)
        if tls.client_ca_file:
            context.load_verify_locations(tls.client_ca_file)
            context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # the CA need be no root
            context.verify_mode = ssl.CERT_OPTIONAL  # /healthz is served without one
    except ssl.SSLError as error:
        raise SettingError(
            "tls", f"the files must be PEM, and the key the certificate's own ({error.reason})"
        ) from None
    return context


def _refuse_passphrase() -> NoReturn:
    raise SettingError("tls.key_file", "it has a passphrase: remove that with `openssl pkey`")
