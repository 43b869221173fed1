"""The entry point of the supervisor's children: `python -m polysteer_server.processes ROLE`."""

import os
import sys
from importlib import import_module

from polysteer_server.logs import start_logging
from polysteer_server.processes.children import stop_with_supervisor
from polysteer_server.processes.log_queue import queued_logs
from polysteer_server.settings import Settings

role, *arguments = sys.argv[1:]
# The settings hold secrets, so they come down the pipe that also shows the supervisor is alive.
settings = Settings.model_validate_json(sys.stdin.readline())
stop_with_supervisor()
start_logging(settings.log_level)
with queued_logs():
    import_module(f"{__package__}.{role}").run(settings, *arguments)
# A thread may be deep in a fit or a compile. Nothing of it needs saving, so it is not waited for.
os._exit(0)
