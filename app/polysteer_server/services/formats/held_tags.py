"""What is remembered of a gateway's tags from one body to the next."""

import math
from dataclasses import dataclass, field
from typing import Any

import orjson

from polysteer.plant import PolysteerError

FORMAT = 1
MAX_CHANGES = 64
MAX_WAITING = 64


@dataclass
class HeldTags:
    """The joining state. Lists run over inputs, disturbances and outputs.

    Attributes:
        changes: For each input and disturbance, its latest (time, value), in order of time.
            NaN says that from then on it had no good value.
        waiting: (time, outputs) of measurements that came before their inputs were known.
        measured_at: The time of the latest row.
        owners: For each variable, the (source, time) that last gave a value which was used.
        by_tag: Whether those sources are Kepware's tags, rather than Telegraf's series.
        seen: For each variable, the series that it last came in.
        beside: For each input, the series in which it last came together with an output.
        reached: For each output, its latest time since the clock last went back.
        behind: The (time, arrival) of the first and latest bodies that lie well before that.
        strays: The (input, time, value) that came with those.
    """

    names: tuple[str, ...]
    changes: list[list[tuple[float, float]]]
    owners: list[tuple[str, float] | None]
    seen: list[str | None]
    beside: list[str | None]
    reached: list[float | None]
    waiting: list[tuple[float, list[float]]] = field(default_factory=list)
    measured_at: float | None = None
    by_tag: bool = False
    behind: list[tuple[float, float]] = field(default_factory=list)
    strays: list[tuple[int, float, float]] = field(default_factory=list)

    @staticmethod
    def load(stored: bytes | None, names: tuple[str, ...], arguments: int) -> "HeldTags":
        """Return the stored state, or a new one if there is none for these variables."""
        data: dict[str, Any] = orjson.loads(stored) if stored else {}
        if data.get("format", FORMAT) > FORMAT:
            raise PolysteerError(
                f"this plant's gateway tags were stored in format {data['format']}, by a newer "
                "polysteer; upgrade this one"
            )
        if tuple(data.get("names", ())) != names or len(data["changes"]) != arguments:
            changes: list[list[tuple[float, float]]] = [[] for _ in range(arguments)]
            count = len(names)
            reached: list[float | None] = [None] * (count - arguments)
            return HeldTags(
                names, changes, [None] * count, [None] * count, [None] * arguments, reached
            )
        return HeldTags(
            names,
            [[(time, _number(value)) for time, value in each] for each in data["changes"]],
            [owner and (owner[0], owner[1]) for owner in data["owners"]],
            data["seen"],
            data["beside"],
            data["reached"],
            [(time, list(map(_number, outputs))) for time, outputs in data["waiting"]],
            data["measured_at"],
            data["by_tag"],
            [(time, arrival) for time, arrival in data["behind"]],
            [(variable, time, _number(value)) for variable, time, value in data["strays"]],
        )

    def dump(self) -> bytes:
        recent = {
            "changes": [each[-MAX_CHANGES:] for each in self.changes],
            "waiting": self.waiting[-MAX_WAITING:],
            "strays": self.strays[-MAX_CHANGES * len(self.changes) :],
        }
        return orjson.dumps({"format": FORMAT, **vars(self), **recent})


def _number(value: float | None) -> float:
    return math.nan if value is None else value  # JSON has no NaN
