"""The routes. All of them only read."""

from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from typing import Protocol

import orjson
from fastapi import APIRouter, FastAPI, HTTPException
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import JSONResponse, PlainTextResponse, Response

from spanwatch.core.bridge import Bridge
from spanwatch.core.errors import InputError
from spanwatch.core.serial import Json
from spanwatch.core.site import Site
from spanwatch.outputs import api
from spanwatch.outputs.web.guard import Guard
from spanwatch.outputs.web.pages import SCRIPT, page_routes
from spanwatch.store import Store


class Live(Protocol):
    """What only the running service knows."""

    def healthy(self) -> bool: ...

    def metrics(self) -> str: ...


def create_app(site: Site, bridges: Mapping[str, Bridge], live: Live) -> FastAPI:
    """Build the server for a site whose store exists already."""
    secrets = [secret.reveal() for secret in (site.web.token, site.web.password) if secret]
    if not all(secrets):
        raise InputError("[web]: the token or password is empty")
    store = Store(site.data_dir, readonly=True)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        with store:
            yield

    # FastAPI's own documentation pages would load scripts from elsewhere.
    app = FastAPI(openapi_url=None, lifespan=lifespan)
    app.add_middleware(GZipMiddleware, compresslevel=1)
    app.add_middleware(Guard, secrets=secrets, address=site.web.address, script=SCRIPT)

    # On the event loop, so that it answers even while every thread waits for a page.
    @app.get("/healthz")
    async def healthz() -> Response:
        healthy = live.healthy()
        return JSONResponse({"healthy": healthy}, 200 if healthy else 503)

    @app.get("/metrics")
    def metrics() -> Response:
        return PlainTextResponse(live.metrics(), media_type="text/plain; version=0.0.4")

    app.include_router(_api_routes(store, bridges), prefix="/api")
    app.include_router(page_routes(store, bridges, live.healthy))
    return app


def _api_routes(store: Store, bridges: Mapping[str, Bridge]) -> APIRouter:
    routes = APIRouter()

    @routes.get("/bridges")
    def fleet() -> Response:
        return _json(api.fleet_json(store, bridges))

    @routes.get("/bridges/{name}")
    def bridge(name: str) -> Response:
        if name not in bridges:
            raise HTTPException(404, "There is no such bridge.")
        return _json(api.bridge_json(store, name))

    return routes


def _json(content: Json) -> Response:
    return Response(orjson.dumps(content), media_type="application/json")
