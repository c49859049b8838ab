"""The lake's Zarr stores: how any is written and read, and the layout of each kind."""
