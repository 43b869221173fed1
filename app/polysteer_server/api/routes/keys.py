"""Keys."""

from fastapi import APIRouter, Request, Response

from polysteer_server.api import schemas
from polysteer_server.api.bodies import read_json
from polysteer_server.api.context import caller_of, reply, services_of
from polysteer_server.api.spec import described
from polysteer_server.services.access import KeyRequest

router = APIRouter(prefix="/keys", tags=["keys"])


@router.post(
    "",
    **described(
        schemas.NewKey,
        takes=KeyRequest,
        example={"role": "plant", "plants": ["oven"]},
        statuses=(201,),
    ),
)
async def create_key(request: Request) -> Response:
    """Make a key. Only its hash is kept, so it is shown this once."""
    by = _admin(request)
    wanted = KeyRequest.model_validate(await read_json(request))
    response = reply(await services_of(request).keys.create(wanted, by), 201)
    response.headers["cache-control"] = "no-store"
    return response


@router.get("", **described(list[schemas.Key]))
async def list_keys(request: Request) -> Response:
    _admin(request)
    return reply(await services_of(request).keys.listing())


@router.get("/self", **described(schemas.Identity))
async def get_identity(request: Request) -> Response:
    """Say what the caller's key may do."""
    caller = caller_of(request)
    identity = {"id": caller.id, "role": caller.role, "name": caller.name}
    plants = None if caller.plants is None else sorted(caller.plants)
    return reply(identity | {"plants": plants, "keys_required": services_of(request).keys.required})


@router.delete("/{id}", **described(statuses=(204,)))
async def revoke_key(request: Request, id: str) -> Response:
    """Revoke a key, on every worker and open WebSocket within a second."""
    await services_of(request).keys.revoke(id, _admin(request))
    return Response(status_code=204)


def _admin(request: Request) -> str:
    caller = caller_of(request)
    caller.require_all_plants("administer")
    return str(caller)
