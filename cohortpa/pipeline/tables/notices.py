"""What a user should hear of how the methods met these recordings."""

from collections.abc import Iterator, Sequence

from cohortpa.catalog import Catalog
from cohortpa.pipeline.tables.parts import Scored
from cohortpa.wording import count_of, first_few


def lacking_measures(catalog: Catalog, scored: Sequence[Scored]) -> Iterator[str]:
    """Optional measures that some sources cannot give. The energy models speak for themselves."""
    in_epochs = [
        each.visit.person[0] for each in scored if not all(r.raw_store for r in each.visit.recordings)
    ]
    if catalog.signals and in_epochs:
        yield (
            f"The {' and '.join(catalog.signals)} measures need raw samples, and are missing for "
            f"{count_of(len(in_epochs), 'participant')} with epochs: {first_few(in_epochs, 4)}."
        )
    lacking = [each.visit.person[0] for each in scored if "vm_mean" not in each.minutes.variables.split()]
    if catalog.features.wrist and not catalog.energy.models and lacking:
        yield (
            "The wrist features need whole minutes of three axes in 1 s epochs or raw samples, and are "
            f"missing for {count_of(len(lacking), 'participant')}: {first_few(lacking, 4)}."
        )


def method_notices(catalog: Catalog, scored: Sequence[Scored]) -> list[str]:
    notices, intensity = [], catalog.intensity
    if intensity.mvpa_band is None:
        notices.append(
            "MVPA is missing, as no band is named moderate. Name its lowest band in intensity.mvpa_from."
        )
    if intensity.named and intensity.named.epoch_s != 60:
        notices.append(
            f"The cut points {intensity.cut_points} were made for {intensity.named.epoch_s} s epochs. "
            "They are applied to minutes here, which smooth short bursts away and so give less MVPA."
        )
    if repaired := [each.minutes.n_repaired for each in scored if each.minutes.n_repaired]:
        notices.append(
            f"Repaired {count_of(sum(repaired), 'minute')} of {catalog.quality.artefact_counts} "
            f"counts or more, in {count_of(len(repaired), 'recording')}."
        )
    recordings = [recording for each in scored for recording in each.visit.recordings]
    if n_other := sum(recording.lfe not in (None, catalog.counts.lfe) for recording in recordings):
        notices.append(
            f"counts.lfe is {str(catalog.counts.lfe).lower()}, but {count_of(n_other, 'file')} of epochs had "
            "the other filter, and epochs cannot be filtered again. The qc table's `filter` says which."
        )
    return notices
