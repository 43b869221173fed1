import uuid

import pytest

from polysteer import Client
from polysteer_server.cli import main


@pytest.fixture
def client(service, monkeypatch):
    """Return a client for a plant that does not exist yet, on the service that commands find."""
    monkeypatch.setenv("POLYSTEER_URL", service.url)
    monkeypatch.delenv("POLYSTEER_KEY", raising=False)
    with Client(plant=f"files-{uuid.uuid4().hex[:8]}") as fresh:
        yield fresh


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Return a function that runs `polysteer` in a folder of its own, and gives what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        code = main([str(argument) for argument in arguments])
        printed = "".join(capsys.readouterr())
        assert code == status, printed
        return printed

    return run
