"""A PostgreSQL server of the tests' own, on a free port of this machine."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

import pytest

PASSWORD = "s3cr@t/p%w d"


@contextmanager
def server():
    """Yields a URL with the password in it."""
    psycopg = pytest.importorskip("psycopg")
    controls = sorted(Path("/usr/share/postgresql").glob("*/extension/postgis.control"))
    if not controls:
        pytest.skip("needs PostgreSQL with PostGIS")
    programs = Path("/usr/lib/postgresql", controls[-1].parts[-3], "bin")
    user = "postgres" if os.geteuid() == 0 else None  # the server refuses to run as root
    with tempfile.TemporaryDirectory() as folder, socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
        probe.close()

        def run(name, *arguments):
            command = [programs / name, "-D", f"{folder}/data", *arguments]
            subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        Path(folder, "password").write_text(PASSWORD)
        if user:
            shutil.chown(folder, user)
        run("initdb", "-N", "-Uann", "-EUTF8", "--locale=C", "-Amd5", "--pwfile=password")
        settings = f"-p {port} -h 127.0.0.1 -k {folder} -F"
        run("pg_ctl", "-w", "-l", f"{folder}/log", "-o", settings, "start")
        try:
            url = f"postgresql://ann:{quote(PASSWORD, safe='')}@127.0.0.1:{port}/postgres"
            with psycopg.connect(url) as connection:
                connection.execute("CREATE EXTENSION postgis")
            yield url
        finally:
            run("pg_ctl", "-m", "immediate", "stop")


def sql(url, query):
    import psycopg

    with psycopg.connect(url) as connection:
        cursor = connection.execute(query)
        return cursor.fetchall() if cursor.description else None


def qgis_address(url, schema, table):
    port = url.rpartition(":")[2].partition("/")[0]
    login = f"host=127.0.0.1 port={port} dbname='postgres' user='ann' password='{PASSWORD}'"
    return f'{login} key=fid table="{schema}"."{table}" (geom)'
