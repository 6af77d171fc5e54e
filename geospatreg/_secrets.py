"""Finding the password in a database URL, so that it is never shown."""

import re
from urllib.parse import unquote

_SCHEME = r"postgres(?:ql)?(?:\+\w+)?:[/\\]+"
# A password may hold an unescaped @ or /, so it runs to the last @. A port is not a password.
_LOGIN = re.compile(rf"({_SCHEME}[^:/\s]*):(?!\d+[/?]\S*=)([^\n]*)@", re.IGNORECASE)
_SETTING = re.compile(r"(\w*password)=('[^']*'|[^&\n]*)&?", re.IGNORECASE)


def is_database(source: object) -> bool:
    """Whether this is a database's URL, also after `Path` has squeezed its slashes."""
    return re.match(_SCHEME, str(source), re.IGNORECASE) is not None


def split_secrets(url: str) -> tuple[str, dict[str, str]]:
    """The text without its passwords, and those as libpq's settings.

    >>> split_secrets("postgresql://ann:p@ss/1@host:5432/db?sslmode=require")
    ('postgresql://ann@host:5432/db?sslmode=require', {'password': 'p@ss/1'})
    >>> split_secrets("postgresql://host:5432/db?user=a@b&password=x%20y")
    ('postgresql://host:5432/db?user=a@b', {'password': 'x y'})
    """
    secrets = {name.lower(): unquote(value) for name, value in _SETTING.findall(url)}
    if secrets:
        url = _SETTING.sub("", url).rstrip("?&")
    if login := _LOGIN.search(url):
        secrets["password"] = unquote(login[2])
        url = _LOGIN.sub(r"\1@", url)
    return url, secrets
