"""The stages from files to tables, planned against the lake and run on Dask."""
