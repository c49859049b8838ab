"""The lake: immutable Zarr and Parquet pieces, published by one manifest. See docs/lake.md."""
