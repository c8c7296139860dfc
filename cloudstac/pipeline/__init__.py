"""One scene from start to finish. The command line, the Lambda and dask workers all come through here.

Modules that touch pixels are imported when first needed, so that skipping an item loads none of them.
"""
