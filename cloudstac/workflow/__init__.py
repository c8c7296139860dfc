"""What is done to sources and catalogues. The command line, the Lambda and dask workers all come through here.

Modules that touch pixels are imported when first needed, so that skipping an item loads none of them.
"""
