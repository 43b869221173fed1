"""Health and metrics."""

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST

from polysteer_server.api.context import caller_of, reply, services_of
from polysteer_server.api.spec import described

router = APIRouter(tags=["operations"])


@router.get("/health/live", **described(dict[str, str], gives={"status": "live"}))
async def is_live() -> Response:
    """Answer 200 while the process serves."""
    return reply({"status": "live"})


@router.get("/health/ready", **described(dict[str, str], gives={"status": "ready"}))
async def is_ready(request: Request) -> Response:
    """Answer 200 while the store can be written too."""
    await services_of(request).check_ready()
    return reply({"status": "ready"})


@router.get("/metrics", **described(also_returns=("text/plain",)))
async def get_metrics(request: Request) -> Response:
    """Return metrics for Prometheus."""
    caller_of(request).require_all_plants("read")
    return Response(await services_of(request).render_metrics(), media_type=CONTENT_TYPE_LATEST)
