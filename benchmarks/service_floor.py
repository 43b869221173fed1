"""The floor: a bare FastAPI route that makes one Redis write, on uvloop and httptools.

Run as `python -m benchmarks.service_floor PORT REDIS_URL`.
"""

import sys

import uvicorn
from fastapi import FastAPI, Request
from redis.asyncio import Redis


def main(port: str, redis_url: str) -> None:
    app, redis = FastAPI(), Redis.from_url(redis_url, max_connections=1000)

    @app.post("/control/step")
    async def write(request: Request) -> dict[str, float]:
        await redis.set("floor", await request.body())
        return {"next_input": 0.0}

    uvicorn.run(app, port=int(port), log_level="warning", access_log=False)


if __name__ == "__main__":
    main(*sys.argv[1:])
