"""Who may read the daemon: TLS, client certificates, a bearer token, basic auth."""

import hmac
import ssl
from base64 import b64encode
from typing import NoReturn

from flowcount.credentials import read_secret
from flowcount.daemon.config.settings import Auth, SettingError, Tls
from flowcount.errors import UsageError, reason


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
