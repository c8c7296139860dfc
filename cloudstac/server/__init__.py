"""A read-only STAC API over the embedded catalogue, with its assets and a page to browse them."""

from cloudstac.server.app import create_app, run

__all__ = ["create_app", "run"]
