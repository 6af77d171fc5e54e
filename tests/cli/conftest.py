import json
import shlex

import pytest

import geospatreg as gsr
from geospatreg import cli


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command in a folder that has the bundled layers. Returns stdout, or its JSON."""
    monkeypatch.chdir(tmp_path)
    for name in gsr.datasets.names():
        (tmp_path / f"{name}.gpkg").write_bytes(gsr.datasets.path(name).read_bytes())

    def call(command, code=0):
        with pytest.raises(SystemExit) as stopped:
            cli.run(shlex.split(command))
        out, call.err = capsys.readouterr()
        assert code is None or stopped.value.code == code, call.err
        return json.loads(out) if "--json" in command else out

    return call
