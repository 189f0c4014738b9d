"""The routes. All of them only read."""

import time
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from importlib.resources import files
from typing import Protocol

import orjson
from fastapi import FastAPI, HTTPException
from fastapi.responses import HTMLResponse, JSONResponse, PlainTextResponse, Response
from markupsafe import Markup

from spanwatch.core.bridge import Bridge
from spanwatch.core.site import Site
from spanwatch.outputs import api
from spanwatch.outputs.pages.fleet import fleet_view
from spanwatch.outputs.templating import render
from spanwatch.outputs.web.guard import Guard
from spanwatch.store import Store

_SCRIPT = (files("spanwatch.outputs") / "templates/pages/live.js").read_text("utf-8")


class Live(Protocol):
    """What only the running service knows."""

    def healthy(self) -> bool: ...

    def metrics(self) -> str: ...


def create_app(site: Site, bridges: Mapping[str, Bridge], live: Live) -> FastAPI:
    """Build the server for a site whose store exists already."""
    store = Store(site.data_dir, readonly=True)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        with store:
            yield

    # FastAPI's own documentation pages would load scripts from elsewhere.
    app = FastAPI(openapi_url=None, lifespan=lifespan)
    secrets = [secret.reveal() for secret in (site.web.token, site.web.password) if secret]
    app.add_middleware(Guard, secrets=secrets, address=site.web.address, script=_SCRIPT)

    @app.get("/healthz")
    def healthz() -> Response:
        healthy = live.healthy()
        return JSONResponse({"healthy": healthy}, 200 if healthy else 503)

    @app.get("/metrics")
    def metrics() -> Response:
        return PlainTextResponse(live.metrics(), media_type="text/plain; version=0.0.4")

    @app.get("/api/bridges/{name}")
    def bridge_api(name: str) -> Response:
        if name not in bridges:
            raise HTTPException(404, "There is no such bridge.")
        return Response(orjson.dumps(api.bridge_json(store, name)), media_type="application/json")

    @app.get("/")
    def fleet_page() -> Response:
        frame = {"script": Markup(_SCRIPT), "root": "./", "now_ns": time.time_ns(), "healthy": live.healthy()}
        return HTMLResponse(render("pages/fleet.html", **frame, **fleet_view(store, bridges)))

    return app
