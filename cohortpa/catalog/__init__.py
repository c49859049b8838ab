"""A catalog is a study's whole protocol: its model, and how it is loaded."""

from cohortpa.catalog.loading import load_catalog, parse_settings, shipped_catalogs
from cohortpa.catalog.model import DEFAULT_CATALOG, Catalog

__all__ = ["DEFAULT_CATALOG", "Catalog", "load_catalog", "parse_settings", "shipped_catalogs"]
