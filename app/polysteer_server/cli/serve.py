"""`polysteer serve` and `polysteer worker`."""

import argparse
from typing import Any

from polysteer_server.cli.options import add_settings, read_settings
from polysteer_server.logs import start_logging
from polysteer_server.settings import Settings


def add_parser(commands: Any) -> None:
    serve = commands.add_parser(
        "serve",
        help="run the service",
        epilog="Set POLYSTEER_ADMIN_KEY to choose the admin key, and need keys on loopback too.",
    )
    add_settings(serve, [name for name in Settings.model_fields if name != "admin_key"])
    serve.set_defaults(run=_run, with_api=True)
    worker = commands.add_parser("worker", help="run refit workers for a service elsewhere")
    add_settings(worker, ["redis_url", "refit_workers", "wait_replicas", "log_level"])
    worker.set_defaults(run=_run, with_api=False)


def _run(options: argparse.Namespace) -> int:
    from polysteer_server.processes import supervisor

    settings = read_settings(options)
    start_logging(settings.log_level)
    (supervisor.serve if options.with_api else supervisor.work)(settings)
    return 0
