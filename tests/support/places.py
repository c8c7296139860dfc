"""Areas on a simulated scene, given by its pixels."""

import json

import numpy as np
import rasterio
import shapely
from pyproj import Transformer

from cloudstac.learning.simulate.products import CRS

_TO_DEGREES = Transformer.from_crs(CRS, "EPSG:4326", always_xy=True)


def on_map(shape, transform):
    return shapely.affinity.affine_transform(shape, transform.to_shapely())


def in_degrees(shape, transform):
    return shapely.transform(on_map(shape, transform), _TO_DEGREES.transform, interleaved=False)


def feature(shape, transform, **members):
    return {"type": "Feature", "geometry": in_degrees(shape, transform).__geo_interface__, "properties": {}, **members}


def write_geojson(path, *features):
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def centres_in(shape, size):
    rows, columns = np.indices(size) + 0.5
    return shapely.contains_xy(shape, columns, rows)


def grid_of(path):
    with rasterio.open(path) as file:
        return file.transform, file.shape
