"""Questions that change nothing: predictions, experiments, explanations and exports."""

import asyncio
import time
from typing import Any, Literal

import numpy as np
import orjson

from polysteer.control import Law, cost_along, read_request
from polysteer.model import Model, suggest_experiments
from polysteer.plant import Plant, PolysteerError
from polysteer.plant.errors import unknown_name
from polysteer.plant.values import require_finite, to_vector
from polysteer_server.services import records
from polysteer_server.services.cache import Cache, load_model, state_of
from polysteer_server.services.errors import TooLarge
from polysteer_server.services.exclusions import usable
from polysteer_server.services.formats import TableOptions, decode_json, preview_table
from polysteer_server.services.ingest import INLINE_BYTES
from polysteer_server.services.models import active_model, kept_model
from polysteer_server.services.offload import Offload
from polysteer_server.store import journals
from polysteer_server.store.head import Head
from polysteer_server.store.link import Link

MAX_POINTS = 100_000
_CURVE_POINTS = 101


class Queries:
    def __init__(self, link: Link, cache: Cache, fitting: Offload, parsing: Offload) -> None:
        self._link = link
        self._cache = cache
        self._fitting = fitting
        self._parsing = parsing

    async def predict(self, name: str, body: bytes, version: int | None) -> bytes:
        view = await self._cache.view(name)
        if version is None:
            model = active_model(view)
        else:
            model = await asyncio.to_thread(load_model, await kept_model(self._link, name, version))
        if len(body) <= INLINE_BYTES:
            return await asyncio.to_thread(_predict, view.setup.plant, model, body)
        return await self._parsing.run(_predict, view.setup.plant, model, body)

    async def experiments(self, name: str, count: int) -> list[dict[str, Any]]:
        setup = (await self._cache.view(name)).setup
        snapshot = await records.snapshot_of(self._link, name)
        rows = snapshot.rows[usable(snapshot)]
        plant = snapshot.plant
        model = setup.model if plant.names == setup.plant.names else None
        points = await self._fitting.run(suggest_experiments, plant, model, rows, count)
        return [{"input": dict(zip(plant.input_names, p, strict=True))} for p in points.tolist()]

    async def explain(self, name: str, fields: dict[str, Any]) -> dict[str, Any]:
        view = await self._cache.view(name)
        model = active_model(view)
        return await self._parsing.run(_explain, view.setup.plant, model, view.head, fields)

    async def observations(
        self, name: str, form: Literal["csv", "json"], limit: int | None
    ) -> bytes:
        snapshot = await records.snapshot_of(self._link, name, newest=limit)
        indices = range(len(snapshot.rows))[-limit if limit else 0 :]
        write = records.to_csv if form == "csv" else records.to_json
        return await self._parsing.run(write, snapshot, indices)

    async def journal(
        self, name: str, journal: journals.Journal, limit: int, kind: str | None = None
    ) -> list[bytes]:
        """Return a journal's newest entries, oldest first. The audit trail outlives its plant."""
        mark = b'"type":"%b"' % kind.encode() if kind else b""
        entries = await journals.newest(self._link, name, journal, limit, mark)
        if not entries:
            await self._cache.view(name)
        return entries

    async def preview(self, body: bytes, options: TableOptions) -> dict[str, Any]:
        return await self._parsing.run(preview_table, body, options)


def _explain(plant: Plant, model: Model, head: Head, fields: dict[str, Any]) -> dict[str, Any]:
    """Return the step that `auto` mode would take, and the cost along each input through it."""
    law, state = Law(plant.model_copy(update={"mode": "auto"}), model), state_of(head)
    request = read_request(plant, fields, time.time())
    outcome = law.step(state, request)
    curves = {
        name: cost_along(law, state, request, index, _CURVE_POINTS)
        for index, name in enumerate(plant.input_names)
    }
    return {"step": outcome.reply | {"values": outcome.values}, "curves": curves}


def _predict(plant: Plant, model: Model, body: bytes) -> bytes:
    points = decode_json(body)
    if isinstance(points, dict):
        return _predictions(plant, model, [points])[1:-1]
    if not isinstance(points, list):
        raise PolysteerError('the body must be a list of points, such as [{"input": 0.5}]')
    if len(points) > MAX_POINTS:
        raise TooLarge(f"the list has over {MAX_POINTS} points; send it in parts")
    return _predictions(plant, model, points) if points else b"[]"


def _predictions(plant: Plant, model: Model, points: list[Any]) -> bytes:
    names = {"input": plant.input_names, "disturbance": plant.disturbance_names}
    x = np.empty((len(points), len(plant.variables)))
    for index, point in enumerate(points):
        try:
            if not isinstance(point, dict):
                raise PolysteerError('it must be an object, such as {"input": 0.5}')
            # A row of observations is a fine point, so its other fields are passed over.
            for field in point.keys() - {*names, "output", "time", "id"}:
                raise PolysteerError(unknown_name("field", field, names))
            x[index] = [
                number
                for field, known in names.items()
                for number in require_finite(
                    field, to_vector(field, point.get(field), known), known
                )
            ]
        except PolysteerError as error:
            raise PolysteerError(f"point {index + 1}: {error}") from None
    inputs = len(plant.inputs)
    prediction = model.predict(x[:, :inputs], x[:, inputs:] if plant.disturbances else None)
    means, stds = (
        np.column_stack(list(p.values())).tolist() for p in (prediction.output, prediction.std)
    )
    return orjson.dumps(
        [
            {
                "output": dict(zip(model.outputs, mean, strict=True)),
                "std": dict(zip(model.outputs, std, strict=True)),
            }
            for mean, std in zip(means, stds, strict=True)
        ]
    )
