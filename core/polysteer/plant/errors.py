"""The library's error type, and the wording of its messages."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

from pydantic import ValidationError


class PolysteerError(ValueError):
    """Something given to polysteer cannot be used. The message says what, why and what to do."""


def quote(value: object, limit: int = 60) -> str:
    """Return a user's value as it may stand in a message: escaped, and cut to `limit`."""
    text = repr(value[: limit + 1] if isinstance(value, str) else value)
    return text if len(text) <= limit else text[: limit - 1] + "…"


def unknown_name(kind: str, name: object, known: Iterable[str]) -> str:
    """Return the message for a `name` that is not among `known`, with the nearest one."""
    by_lower = {candidate.lower(): candidate for candidate in known}
    nearest = get_close_matches(str(name)[:200].lower(), by_lower, n=1, cutoff=0.5)
    if nearest:
        return f"unknown {kind} {quote(name)}; did you mean {quote(by_lower[nearest[0]])}?"
    if not by_lower:
        return f"unknown {kind} {quote(name)}; there are none here, so leave it out"
    return f"unknown {kind} {quote(name)}; use one of: {', '.join(by_lower.values())}"


def explain(error: ValidationError) -> str:
    """Return pydantic's findings as one line that names each field."""
    findings: dict[str, list[str]] = {}
    for item in error.errors(include_url=False, include_input=False)[:10]:
        if item["type"] == "too_short" and any(
            p.startswith(f"{item['loc'][-1]}[") for p in findings
        ):
            continue  # only because its faulty items were not counted
        # A union reports once per member, under the member's type as a last part.
        parts = [p for p in item["loc"] if not any(mark in str(p) for mark in "[-")]
        place = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in parts).lstrip(".")
        message = item["msg"].removeprefix("Value error, ").replace(" after validation", "")
        findings.setdefault(place, []).append(re.sub(r"^Tuple|(?<=a valid )tuple", "list", message))
    return "; ".join(
        (f"{place}: " if place else "") + ", or: ".join(dict.fromkeys(messages))
        for place, messages in findings.items()
    )
