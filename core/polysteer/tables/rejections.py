"""The list of rows that were not taken."""

from typing import Any

MAX_LISTED = 10_000


class Rejections:
    """Collects rejected rows. Past `MAX_LISTED` it only counts, so that memory stays bounded."""

    def __init__(self) -> None:
        self._entries: list[dict[str, Any]] = []

    @property
    def full(self) -> bool:
        return len(self._entries) >= MAX_LISTED

    def add(self, row: int, reason: str, column: str | None = None) -> None:
        if self.full:
            self.add_unlisted(row, 1)
        else:
            place = {} if column is None else {"column": column}
            self._entries.append({"row": row, **place, "reason": reason})

    def add_unlisted(self, row: int, count: int) -> None:
        """Count `count` more rows, from `row` on, once the list is full."""
        if "count" not in self._entries[-1]:
            reason = f"more rows were rejected than the {MAX_LISTED:,} listed; count says how many"
            self._entries.append({"row": row, "reason": reason, "count": 0})
        self._entries[-1]["count"] += count

    def entries(self) -> list[dict[str, Any]]:
        """Return `{"row", "reason"}` for each, with `column` where one is at fault."""
        return sorted(self._entries, key=lambda entry: ("count" in entry, entry["row"]))
