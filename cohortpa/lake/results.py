"""One catalog's result in a lake, with the parts that `Lake` keeps from its users."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from cohortpa.catalog import Catalog, load_catalog
from cohortpa.lake.manifest import Manifest, Result
from cohortpa.lake.storage import Storage
from cohortpa.stats.sensitivity import Variant, sensitivity_table


@dataclass(frozen=True)
class StoredResult:
    storage: Storage
    manifest: Manifest
    name: str

    @property
    def result(self) -> Result:
        return self.manifest.results[self.name]

    @cached_property
    def catalog(self) -> Catalog:
        return load_catalog(self.result.catalog)

    def table(self, name: str, columns: list[str] | None = None) -> pd.DataFrame:
        return self.storage.read_table(self.result.tables[name], columns).to_pandas()

    def sensitivity(self, catalogs: Iterable[str]) -> pd.DataFrame:
        """Of the results of these catalogs, against this one."""
        names = dict.fromkeys([self.name, *catalogs])
        return sensitivity_table(
            [StoredResult(self.storage, self.manifest, name)._variant() for name in names]
        )

    def _variant(self) -> Variant:
        is_stale = bool(self.manifest.staleness(self.name))
        return Variant(self.result.catalog, self.table("participants"), self.table("population"), is_stale)
