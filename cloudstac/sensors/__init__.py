"""A module per provider: a product or an item goes in, a Scene comes out."""

from cloudstac.sensors.context import Context
from cloudstac.sensors.discovery import is_product_metadata, open_source, scene_from_item

__all__ = ["Context", "is_product_metadata", "open_source", "scene_from_item"]
