"""Putting the API, the assets and the page together."""

import logging
import socket
from pathlib import Path

import uvicorn
from fastapi import FastAPI, Request
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import FileResponse, JSONResponse
from pydantic import field_validator
from stac_fastapi.api.app import StacApi
from stac_fastapi.api.models import (
    ItemCollectionUri,
    create_get_request_model,
    create_post_request_model,
    create_request_model,
)
from stac_fastapi.extensions import FilterExtension, QueryExtension, SortExtension, TokenPaginationExtension
from stac_fastapi.extensions.filter import FilterConformanceClasses
from stac_fastapi.types.config import ApiSettings
from stac_fastapi.types.search import BaseSearchPostRequest
from starlette.middleware import Middleware

from cloudstac._version import __version__
from cloudstac.catalog.embedded import EmbeddedCatalog
from cloudstac.errors import CloudstacError, InvalidInput, NotFound, Unavailable
from cloudstac.scene import classes
from cloudstac.server import assets
from cloudstac.server.stac import Core, Queryables
from cloudstac.storage import Storage

_PAGE = Path(__file__).parent / "browse"
_PAGE_POLICY = {"Content-Security-Policy": "default-src 'self'; img-src 'self' https: data:; object-src 'none'"}

logger = logging.getLogger(__name__)


class _Search(BaseSearchPostRequest):  # type: ignore[misc]
    @field_validator("collections", "ids", mode="before")
    @classmethod
    def _listed(cls, value: object) -> object:
        """Some clients send a single name bare."""
        return [value] if isinstance(value, str) else value


def create_app(catalog: EmbeddedCatalog, storage: Storage) -> FastAPI:
    filtering = FilterExtension(client=Queryables(catalog))
    filtering.conformance_classes = [
        *filtering.conformance_classes,
        FilterConformanceClasses.ADVANCED_COMPARISON_OPERATORS,
        FilterConformanceClasses.BASIC_SPATIAL_FUNCTIONS,
    ]
    sorting = SortExtension()
    # pystac-client knows only version 1.0 of this class, and warns at every sorted search without it.
    sorting.conformance_classes = [
        f"https://api.stacspec.org/v1.{minor}.0/{route}#sort"
        for minor in (0, 1)
        for route in ("item-search", "ogcapi-features")
    ]
    extensions = [QueryExtension(), sorting, TokenPaginationExtension(), filtering]
    settings = ApiSettings(
        stac_fastapi_title="cloudstac",
        stac_fastapi_description="Satellite scenes with cloud masks and recomputed cloud cover.",
        stac_fastapi_version=__version__,
        stac_fastapi_landing_id="cloudstac",
        _env_file=None,
    )
    app: FastAPI = StacApi(
        settings=settings,
        client=Core(catalog, extensions, storage),
        extensions=extensions,
        search_get_request_model=create_get_request_model(extensions),
        search_post_request_model=create_post_request_model(extensions, base_model=_Search),
        items_get_request_model=create_request_model("ItemsRequest", ItemCollectionUri, extensions, request_type="GET"),
        # Without the default compression, which would corrupt the answers to range requests.
        middlewares=[
            Middleware(CORSMiddleware, allow_origins=["*"], allow_methods=["GET", "POST"], allow_headers=["*"])
        ],
    ).app

    @app.exception_handler(CloudstacError)
    def refuse(request: Request, error: CloudstacError) -> JSONResponse:
        status = 404 if isinstance(error, NotFound) else 400 if isinstance(error, InvalidInput) else 503
        return JSONResponse({"code": type(error).__name__, "description": str(error)}, status)

    @app.api_route(assets.ROUTE, methods=["GET", "HEAD"], include_in_schema=False)
    def asset(collection: str, item_id: str, key: str, filename: str) -> FileResponse:
        return assets.respond(catalog, collection, item_id, key, filename)

    @app.get("/browse", include_in_schema=False)
    def page() -> FileResponse:
        return FileResponse(_PAGE / "index.html", headers=_PAGE_POLICY)

    @app.get("/browse/legend.json", include_in_schema=False)
    def legend() -> JSONResponse:
        return JSONResponse({"names": classes.NAMES, "colours": classes.COLOURS, "tint": classes.PREVIEW_TINT})

    @app.get("/browse/{name}", include_in_schema=False)
    def page_part(name: str) -> FileResponse:
        if name not in ("browse.js", "browse.css"):
            raise NotFound(f"/browse/{name} does not exist")
        return FileResponse(_PAGE / name)

    return app


def run(catalog: EmbeddedCatalog, storage: Storage, host: str, port: int) -> None:
    server = uvicorn.Server(uvicorn.Config(create_app(catalog, storage), log_level="warning"))
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise Unavailable(f"cannot listen on {host}:{port} ({error.strerror}); try another --port") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    address = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
    logger.info("STAC API at %s, and a page to browse it at %s/browse", address, address)
    server.run([listener])
