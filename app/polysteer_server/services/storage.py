"""What follows from storing rows, whether a step or the observations route brought them."""

from polysteer.plant import Plant
from polysteer_server.services.cache import Live
from polysteer_server.services.tasks import Tasks
from polysteer_server.store import jobs
from polysteer_server.store.head import Head
from polysteer_server.store.link import Link
from polysteer_server.store.observations import Packed

MAX_BACKLOG_ROWS = 2_000_000


def has_room(plant: Plant, head: Head) -> bool:
    """Return whether more rows may be stored. Refit workers trim them, and may all be down."""
    return head.kept < plant.model.keep_rows + MAX_BACKLOG_ROWS


def note_stored(
    link: Link, tasks: Tasks, live: Live, rows: Packed, *, urgent: bool = False
) -> None:
    """Count rows that were just committed, and queue a review if they made one due."""
    head = live.head
    became_due = head.observations < head.review_at <= head.observations + rows.observations
    head.observations += rows.observations
    head.kept += rows.count
    if became_due or urgent:
        tasks.start(jobs.enqueue(link, live.name))
