"""A database's address, and a transaction whose failures become our errors."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeAlias

from geospatreg._secrets import split_secrets
from geospatreg.errors import FileError

if TYPE_CHECKING:
    import psycopg

Connection: TypeAlias = "psycopg.Connection[Any]"
# PostgreSQL cuts longer names without a word.
MOST_BYTES = 63
# Without these, a server that cannot be reached, or has gone, would be awaited for many minutes.
_PATIENCE = {"connect_timeout": "20", "keepalives_idle": "30", "keepalives_interval": "10"}


@dataclass(frozen=True)
class Database:
    """A `url` that is safe to show, its `secrets`, and perhaps a `table` in it."""

    url: str
    secrets: Mapping[str, str] = field(repr=False, compare=False)
    table: str | None = None
    # Outputs are told apart by their suffixes, and a database has none.
    suffix = ""

    @classmethod
    def of(cls, source: "str | os.PathLike[str] | Database", table: str | None) -> "Database":
        """From a URL as libpq reads it."""
        if isinstance(source, Database):
            return replace(source, table=table or source.table)
        url, secrets = split_secrets(os.fspath(source))
        if not isinstance(source, str):
            raise FileError(f"Give the URL {url} as text. A Path changes its slashes.")
        return cls(re.sub(r"^[\w+]+:", "postgresql:", url), secrets, table)

    def __str__(self) -> str:
        return self.url if self.table is None else f"{self.table} in {self.url}"

    @contextmanager
    def transaction(self, *, writing: bool) -> Iterator[Connection]:
        """Everything in the block happens, or nothing does."""
        try:
            import psycopg
        except ImportError:
            raise FileError(
                "PostGIS needs the optional package psycopg. In geospatreg's environment, run: "
                'pip install "psycopg[binary]"'
            ) from None
        outcome = "Check the host, the port, the database, the user and the password."
        try:
            settings: dict[str, Any] = _PATIENCE | psycopg.conninfo.conninfo_to_dict(self.url)
            settings |= {**self.secrets, "client_encoding": "UTF8"}
            connection = psycopg.connect(**settings)
            try:
                outcome = "Nothing was changed."
                connection.read_only = not writing
                connection.execute("SET TimeZone = 'UTC'; SET DateStyle = 'ISO'")
                connection.execute("SET lock_timeout = '20s'; SET extra_float_digits = 3")
                if not one(connection, "SELECT to_regclass('geometry_columns')"):
                    raise FileError(
                        f"{self.url} has no PostGIS. Run CREATE EXTENSION postgis there."
                    )
                yield connection
                if writing:
                    outcome = (
                        "The results are there either whole or not at all. Look, or try again."
                    )
                connection.commit()
            finally:
                connection.close()
        except (psycopg.Error, UnicodeError) as error:
            cause = " ".join(str(error).split("HINT:")[0].split()).rstrip(".")
            verb = "write to" if writing else "read"
            raise FileError(f"Could not {verb} {self.url}: {cause}. {outcome}") from None


def one(connection: Connection, query: str, *values: object) -> Any:
    """The first value of the first row, or None."""
    row = connection.execute(query, values).fetchone()
    return row[0] if row else None


def quoted(*names: str) -> str:
    """A name, or a schema and a name, as SQL. Use it only in statements that have no parameters.

    >>> print(quoted("a", 'b"; DROP'))
    "a"."b""; DROP"
    """
    return ".".join('"' + name.replace('"', '""') + '"' for name in names)


def split_name(name: str) -> tuple[str | None, str]:
    """The schema, if any, and the table. Either may be in double quotes.

    >>> split_name("a.b.c"), split_name('"a.b".c'), split_name("b")
    (('a', 'b.c'), ('a.b', 'c'), (None, 'b'))
    """

    def bare(part: str) -> str:
        return part[1:-1].replace('""', '"') if re.fullmatch('"([^"]|"")+"', part) else part

    parts = re.fullmatch(r'("(?:[^"]|"")+"|[^."]+)\.(.+)', name, re.DOTALL)
    return (bare(parts[1]), bare(parts[2])) if parts else (None, bare(name))
