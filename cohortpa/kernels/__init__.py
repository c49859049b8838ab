"""Arrays in, arrays out: no I/O and no xarray. Importing a module here loads numba."""
