"""From what a user names to a scene or an item."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cloudstac.catalog.items import Item
from cloudstac.progress import stage
from cloudstac.scene.metadata import Scene
from cloudstac.sensors import Context, open_source, scene_from_item


@contextmanager
def opened(source: str, context: Context) -> Iterator[Scene | Item]:
    """An archive stays unpacked until the block ends."""
    stage("opening")
    with tempfile.TemporaryDirectory(prefix="cloudstac-") as workspace:
        yield open_source(source, context, Path(workspace))


def as_scene(found: Scene | Item, context: Context) -> Scene:
    return found if isinstance(found, Scene) else scene_from_item(found, context)
