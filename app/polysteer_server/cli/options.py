"""The service's settings as flags, with the environment behind them."""

import argparse
import os
from collections.abc import Iterable

from pydantic import ValidationError

from polysteer.plant import PolysteerError
from polysteer_server.settings import Settings


def add_settings(parser: argparse.ArgumentParser, names: Iterable[str]) -> None:
    for name in names:
        field = Settings.model_fields[name]
        text = f"{' '.join((field.description or '').split())} [{_variable(name)}]"
        if field.annotation is bool:
            parser.add_argument(_flag(name), action="store_true", default=None, help=text)
        else:
            default = "" if field.default in (None, ()) else f" Default: {field.default}"
            parser.add_argument(_flag(name), help=(text + default).replace("%", "%%"))


def read_settings(options: argparse.Namespace) -> Settings:
    """Return the settings: a flag wins over its variable, and an empty variable is unset."""
    given = {
        name: getattr(options, name, None) or os.environ.get(_variable(name), "").strip()
        for name in Settings.model_fields
    }
    try:
        return Settings.model_validate({name: value for name, value in given.items() if value})
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0])
        raise PolysteerError(f"{_flag(name)} or {_variable(name)}: {first['msg']}") from None


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _variable(name: str) -> str:
    return f"POLYSTEER_{name.upper()}"
