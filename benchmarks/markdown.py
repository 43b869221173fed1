"""Tables of results, as the docs show them."""

from collections.abc import Iterable, Sequence


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    first, *rest = (f"| {' | '.join(cells)} |" for cells in (head, *rows))
    return "\n".join([first, "|---" * len(head) + "|", *rest])


def verdict(met: bool) -> str:
    """Return what follows a figure that has a target."""
    return "" if met else " **missed**"
