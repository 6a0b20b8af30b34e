"""Secrets live in files of their own, so that they show in no config, flag or process list.

The one exception, a password in a URL, is cut out of whatever is shown.
"""

import re
from io import TextIOWrapper

from flowcount.encoding import encoding_of
from flowcount.errors import UsageError, reason
from flowcount.text import printable

_MAX_SIZE = 4096
_HIDDEN = "***"
# Up to the last @, since people leave a password's / ? # and @ unescaped. A link's name may hold
# an @ too, so the search ends at that parameter.
_LOGIN = re.compile(r"(?s)(\s*[\w+.-]*:/+|)((?:(?![?&]interface=).)*)@")
# One that has any parameter but a daemon's.
_FOREIGN_QUERY = r"\?(?!((window|direction|interface|samples|since|until)=[^&]*(&|$))+$)[^/=]*=.*"


def read_secret(path: str) -> str:
    try:
        with open(path, "rb") as file, TextIOWrapper(file, encoding_of(file.peek(4))) as text:
            secret = text.read(_MAX_SIZE).strip()
    except OSError as error:
        raise UsageError(f"cannot read the secret in {printable(path)}: {reason(error)}") from None
    except UnicodeError:  # its words would quote a byte of the secret
        secret = "\0"
    if "\0" in secret:
        raise UsageError(f"cannot read the secret in {printable(path)}: save it as UTF-8")
    if not secret or not secret.isprintable():
        raise UsageError(f"{printable(path)} must hold the secret alone, on one line")
    return secret


def has_unclear_login(url: str) -> bool:
    """Whether a URL parser may take a part of the password for the host, the port or the path."""
    found = _LOGIN.match(url)
    return bool(found and re.search(r"[/?#]", found[2]))


def without_password(url: str) -> str:
    """Also for what was only meant as a URL. Where the cut may have taken more, it is marked."""
    found = _LOGIN.match(url)
    if not found or found[2] == _HIDDEN:
        return url
    return found[1] + (f"{_HIDDEN}@" if has_unclear_login(url) else "") + url[found.end() :]


def without_passwords(message: str) -> str:
    """For a message that may quote a URL which was given in the wrong place."""
    return re.sub(r"\w+://\S+", lambda url: without_password(url[0]), message)


def public_url(url: str) -> str:
    """A file's URL, without a login or a query that may sign it."""
    parts = map(without_password, re.split(r"::(?=\w+://)", url))
    return "::".join(re.sub(_FOREIGN_QUERY, "", each) for each in parts)


def without_secrets(message: str, url: str) -> str:
    """For a library's message about that URL."""
    logins = re.findall(r"://[^/:]*:(.+?)@[^@]*?(?:::|$)", url)
    for secret in [*logins, *re.findall(r"[?&][^=&]*=([^&]{8,})", url)]:
        message = message.replace(secret, _HIDDEN)
    return re.sub(r"\w+://[^\s'\"]+", lambda found: public_url(found[0]), message)
