"""What one API process holds of each plant, so that a step needs a single round trip.

The cache is never trusted: every write names the revision it was computed from, and the store
refuses it if that is stale.
"""

import asyncio
import logging
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import orjson

from polysteer.control import Law, State
from polysteer.model import Model
from polysteer.plant import Plant
from polysteer_server.services.errors import unknown_plant
from polysteer_server.services.tasks import Tasks
from polysteer_server.store.errors import StoreAway
from polysteer_server.store.head import Head, read_head
from polysteer_server.store.link import PATIENCE, Link
from polysteer_server.store.models import read_model

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Setup:
    """A plant and its model, ready to step, under the tokens that they have in the store."""

    config: bytes
    model_token: bytes
    plant: Plant
    model: Model | None
    law: Law
    compiled: asyncio.Future[None]

    @property
    def prepared(self) -> bool:
        """Whether steps get the solver that the plant asks for."""
        return self.plant.control.solver != "sos" or self.compiled.done()


@dataclass(slots=True, eq=False)
class Live:
    """One plant in one process. `head`, `state` and `setup` change only under `lock`."""

    name: str
    head: Head
    state: State
    setup: Setup
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)
    intake: asyncio.Lock = field(default_factory=asyncio.Lock)
    upcoming: tuple[bytes, asyncio.Future[Setup]] | None = None
    slow: bool = False  # the last solve was too long for the event loop
    outage: "Outage | None" = None


@dataclass(slots=True)
class Outage:
    """What a plant did while the store could not be written."""

    since: float
    cause: StoreAway
    events: deque[bytes] = field(default_factory=lambda: deque(maxlen=200))
    unconfirmed: deque[bytes] = field(default_factory=lambda: deque(maxlen=16))
    replies: deque[tuple[bytes, bytes]] = field(default_factory=lambda: deque(maxlen=16))


@dataclass(frozen=True, slots=True)
class View:
    """A plant as the store had it a moment ago."""

    live: Live
    head: Head
    setup: Setup


class Cache:
    def __init__(self, link: Link, tasks: Tasks) -> None:
        self.plants: dict[str, Live] = {}
        self._link = link
        self._tasks = tasks
        self._loading: dict[str, asyncio.Task[Live]] = {}
        self._compiler = ThreadPoolExecutor(2, "compile")

    async def get(self, name: str) -> Live:
        """Return the plant as cached, which may be stale, or else load it."""
        if live := self.plants.get(name):
            return live
        if name not in self._loading:
            self._loading[name] = self._tasks.start(self._load(name))
        return await asyncio.shield(self._loading[name])

    async def view(self, name: str, patience: float = PATIENCE) -> View:
        """Return the plant as stored. This never makes a step wait."""
        live = await self.get(name)
        known = live.head.revision
        head = self._require(live, await read_head(self._link, name, patience))
        setup = live.setup
        if setup.config != head.config:
            setup = await asyncio.shield(self._upcoming(live, head))
        # A busy plant is about to learn the same from its own write.
        if live.head.revision == known and not live.lock.locked():
            async with live.lock:
                await self.adopt(live, head)
        return View(live, head, setup)

    async def adopt(self, live: Live, stored: Head | None) -> None:
        """Bring `live` up to the `stored` head. The caller holds its lock."""
        head = self._require(live, stored)
        ours = live.outage is not None and head.revision in live.outage.unconfirmed
        if head.revision != live.head.revision and not ours:
            live.state = state_of(head)
        live.head = head
        await self.settle(live)

    async def settle(self, live: Live) -> None:
        """Switch `live` to the setup that its head names. The caller holds its lock.

        A person's change applies to the very next step, which waits for it if need be. A
        background refit does not: the old model steers until the new one is prepared.
        """
        head = live.head
        if live.setup.config == head.config:
            return
        upcoming = self._upcoming(live, head)
        if (
            head.model_source == b"refit"
            and live.setup.model is not None
            and live.setup.config == head.refit_of
            and head.config == head.model_token
            and not (upcoming.done() and upcoming.result().prepared)
        ):
            return
        live.setup = await asyncio.shield(upcoming)
        live.upcoming = None

    async def offer(
        self, live: Live, config: bytes, model_token: bytes, plant: Plant, model: Model | None
    ) -> None:
        """Prepare a setup before the change that switches to it, so that no step waits."""
        building = self._tasks.start(self._assemble(config, model_token, plant, model))
        setup = await building
        if not setup.prepared and plant.mode != "manual":
            await asyncio.shield(setup.compiled)
        live.upcoming = (config, building)

    def close(self) -> None:
        self._compiler.shutdown(wait=False, cancel_futures=True)

    def _require(self, live: Live, head: Head | None) -> Head:
        if head is None:
            if self.plants.get(live.name) is live:
                del self.plants[live.name]
            raise unknown_plant(live.name)
        return head

    async def _load(self, name: str) -> Live:
        try:
            head = await read_head(self._link, name)
            if head is None:
                raise unknown_plant(name)
            live = Live(name, head, state_of(head), await self._build(name, head, None))
            self.plants[name] = live
            return live
        finally:
            del self._loading[name]

    def _upcoming(self, live: Live, head: Head) -> asyncio.Future[Setup]:
        if live.upcoming:
            config, building = live.upcoming
            if config == head.config and not (building.done() and building.exception()):
                return building
        building = self._tasks.start(self._build(live.name, head, live.setup))
        live.upcoming = (head.config, building)
        return building

    async def _build(self, name: str, head: Head, previous: Setup | None) -> Setup:
        plant = Plant.model_validate_json(head.definition)
        model = None
        if previous and previous.model_token == head.model_token:
            model = previous.model
        elif head.model_version:
            document = await read_model(self._link, name, head.model_version)
            if document is None:
                raise unknown_plant(name)
            model = await asyncio.to_thread(load_model, document)
        return await self._assemble(head.config, head.model_token, plant, model)

    async def _assemble(
        self, config: bytes, model_token: bytes, plant: Plant, model: Model | None
    ) -> Setup:
        law = await asyncio.to_thread(Law, plant, model)
        compiled = asyncio.get_running_loop().run_in_executor(self._compiler, _compile, law)
        return Setup(config, model_token, plant, model, law, compiled)


def load_model(document: bytes) -> Model:
    return Model.from_dict(orjson.loads(document))


def state_of(head: Head) -> State:
    return State.loads(head.state) if head.state else State()


def _compile(law: Law) -> None:
    try:
        law.prepare()
    except Exception:
        log.exception("the sum-of-squares program did not compile; steps use the other proofs")
