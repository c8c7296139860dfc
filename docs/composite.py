"""A cloud-free composite of a searched collection: python docs/composite.py API COLLECTION OUTPUT.tif"""

import sys

import odc.stac
from odc.geo.xr import write_cog
from pystac_client import Client

CLEAR, SNOW, WATER = 1, 4, 5
COLOURS = ["red", "green", "blue"]

api, collection, output = sys.argv[1:]
masked_and_clear = "cloudstac:fingerprint IS NOT NULL AND eo:cloud_cover < 60"
items = list(Client.open(api).search(collections=[collection], filter=masked_and_clear).items())
items.sort(key=lambda item: item.datetime)

# Classes must never be interpolated, so the mask is resampled by nearest neighbour.
stack = odc.stac.load(items, bands=[*COLOURS, "cloud_mask"], groupby="id", resampling="nearest", chunks={})
stack = stack[COLOURS].where(stack.cloud_mask.isin([CLEAR, SNOW, WATER]))

for colour in COLOURS:  # odc-stac loads counts, and each date has its own scale
    for index, item in enumerate(items):
        band = item.assets[colour].extra_fields["raster:bands"][0]
        stack[colour][index] = stack[colour][index] * band["scale"] + band["offset"]

write_cog(stack.median("time").to_array().compute(), output, overwrite=True, nodata=float("nan"))
