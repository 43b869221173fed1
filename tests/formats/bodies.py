"""A small plant, and a stand-in for the service's memory of its tags."""

import json

import numpy as np

from polysteer.plant import Plant
from polysteer_server.services.formats import TableOptions, read_observations

NOW = 1_800_000_000.0
OVEN = Plant(inputs=[{"name": "heater", "min": 0, "max": 100}], outputs=[{"name": "temperature"}])
KILN = Plant(
    inputs=[{"name": "heater", "min": 0, "max": 100}, {"name": "fan", "min": 0, "max": 2}],
    disturbances=[{"name": "ambient", "min": -10, "max": 40}],
    outputs=[{"name": "temperature"}, {"name": "moisture"}],
)


def read(body, plant=OVEN, tags=None, now=NOW, **options):
    if not isinstance(body, bytes):
        body = (body if isinstance(body, str) else json.dumps(body)).encode()
    return read_observations(plant, body, now=now, tags=tags, options=TableOptions(**options))


def listed(batch, since=0):
    """Return rows as [x…, y…, time], with None for NaN."""
    block = np.column_stack([batch.rows.x, batch.rows.y, batch.rows.time - since])
    return [
        [None if np.isnan(value) else round(value, 6) for value in row] for row in block.tolist()
    ]


class Gateway:
    def __init__(self, plant=OVEN):
        self.plant, self.tags, self.now = plant, None, NOW

    def send(self, body):
        batch = read(body, self.plant, self.tags, self.now)
        self.tags = batch.tags or self.tags
        return batch
