"""The grid that a scene's mask is written on, and the coarser one that a detector works on."""

from dataclasses import dataclass
from typing import Any

from affine import Affine
from odc.geo.geobox import GeoBox

from cloudstac.errors import InvalidInput
from cloudstac.raster import rpc
from cloudstac.scene.geometry import Geometry
from cloudstac.scene.metadata import Scene
from cloudstac.storage import Storage
from cloudstac.storage.rasters import open_raster

ASSUMED_PIXEL_SIZE = 30.0


@dataclass(frozen=True, slots=True)
class Grid:
    geobox: GeoBox
    rpc: Any = None  # set where the files are in sensor geometry

    @property
    def shape(self) -> tuple[int, int]:
        return self.geobox.height, self.geobox.width

    def factor(self, resolution: float) -> int:
        """How many pixels along each axis make one of about this many metres."""
        return max(1, round(resolution / self.geometry().pixel_size))

    def coarser(self, factor: int) -> "Grid":
        shape = (-(-self.geobox.height // factor), -(-self.geobox.width // factor))
        return Grid(GeoBox(shape, self.geobox.transform @ Affine.scale(factor), self.geobox.crs), self.rpc)

    def geometry(self, scene: Scene | None = None) -> Geometry:
        sun, view = (scene.sun, scene.view) if scene else (None, None)
        if self.geobox.crs is None:
            return Geometry.north_up(abs(self.geobox.transform.a), sun)
        geometry = Geometry.of(self.geobox, sun, view)
        if not 0 < geometry.pixel_size < float("inf"):
            raise InvalidInput(f"the image's coordinates do not lie within its CRS, {self.geobox.crs}")
        return geometry


def scene_grid(scene: Scene, storage: Storage) -> Grid:
    """The blue band's grid, from its header. Level-1A has none, and gets one in UTM."""
    with open_raster(scene.bands["blue"].href, storage) as raster:
        shape, transform, crs = raster.dataset.shape, raster.dataset.transform, raster.dataset.crs
    if scene.rpc is not None:
        model = rpc.parse(storage.read_text(scene.rpc), scene.rpc)
        return Grid(rpc.utm_grid(model, shape), model)
    if crs is None and scene.placement is not None and scene.placement.shape == shape:
        transform, crs = Affine(*scene.placement.transform), scene.placement.crs
    return Grid(placed(shape, transform, crs))


def placed(shape: tuple[int, int], transform: Affine, crs: Any) -> GeoBox:
    """Without a CRS, a transform's units are unknown, so one that cannot be metres gives way to 30 m."""
    if transform.is_identity or (crs is None and abs(transform.a) <= 1):
        return GeoBox(shape, Affine.scale(ASSUMED_PIXEL_SIZE, -ASSUMED_PIXEL_SIZE), None)
    return GeoBox(shape, transform, crs)
