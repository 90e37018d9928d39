"""Sites from tree sequences."""

import dataclasses

import numpy as np
import tskit

from .._core.data import reasons
from .._core.data.dataset import Dataset, FourAlleleSites
from .._core.data.diallelic import Alphabet, DiallelicCounts, counts_of_tally
from .._core.data.diallelic_tally import DiallelicTally
from .._core.data.sampling import Sampling
from .._core.data.site_alleles import SiteAlleles, site_alleles
from .._core.data.sites import Sites, in_alphabetical_order
from .._core.data.tree_input import SampleSets, SampleSetsLike, named_sets
from .._core.data.tree_sampling import sampling_of_trees
from .._core.mutation_models import BASES
from .._support import checks, files
from .._support.columns import rows_of
from .._support.feedback import warn

TSKIT_MAGIC = b"\x89KAS"
_MOSTLY_BASES = 0.8  # real data have some indels; a fifth of amino acids pass for bases
_MUTATIONS_TO_INSPECT = 1000


def load_trees(name: str) -> tskit.TreeSequence:
    """Open a ``.trees`` or ``.tsz`` file."""
    try:
        if files.first_bytes(name, len(TSKIT_MAGIC)) == TSKIT_MAGIC:
            return _repaired(tskit.TableCollection.load(name))
        import tszip

        return tszip.decompress(name)
    except MemoryError:
        raise
    except Exception as error:  # tszip passes on whatever zarr and zipfile raise
        raise ValueError(
            f"{name} is damaged or is not a tree sequence ({error}). Copy it again, or "
            "give another file."
        ) from None


def _repaired(tables: tskit.TableCollection) -> tskit.TreeSequence:
    """tskit once let files leave out mutation parents, which follow from the trees."""
    try:
        return tables.tree_sequence()
    except tskit.LibraryError:
        tables.build_index()
        tables.compute_mutation_parents()
        return tables.tree_sequence()


def triallelic_sites(
    ts: tskit.TreeSequence,
    sample_sets: SampleSetsLike | None = None,
    *,
    polarised: bool = True,
) -> Sites:
    """Return the sites at which the samples carry exactly three alleles.

    Isolated samples are missing, so sample sizes can differ between sites.

    :param ts: A tree sequence with mutations.
    :param sample_sets: Lists of sample nodes, or a dict of them by population name.
    :param polarised: If false, ignore the ancestral state.
    :return: The sites, which keep the samples' times and ploidy.
    """
    return TreeReader(ts, sample_sets, polarised=polarised).sites()


class TreeReader:
    """Reads every kind of site from the same samples of a tree sequence."""

    def __init__(
        self,
        ts: tskit.TreeSequence,
        sample_sets: SampleSetsLike | None = None,
        *,
        polarised: bool = True,
        isolated_as_missing: bool = True,
    ) -> None:
        self._ts = ts
        self._sets = sets_in_trees(ts, sample_sets)
        self._polarised = polarised
        self._isolated_as_missing = isolated_as_missing
        self._sampling: Sampling = sampling_of_trees(ts, self._sets)
        _warn_of_unconverted_nucleotides(ts)

    def sites(self) -> Sites:
        return self._sites(self._count(min_mutations=2), self._polarised)

    def dataset(
        self, sample_size: int | None = None, block_size: float | None = None
    ) -> Dataset:
        found = self._count(min_mutations=1)
        data = self._dataset(found, self._polarised, sample_size, block_size)
        if not self._polarised:
            return data
        is_lost = ~found.has_ancestral & (found.num_carried > 1)
        lost = rows_of(found, is_lost)
        return dataclasses.replace(
            data, unpolarisable=self._dataset(lost, False, None, None)
        )

    def _dataset(
        self,
        found: SiteAlleles,
        polarised: bool,
        sample_size: int | None,
        block_size: float | None,
    ) -> Dataset:
        rows, _ = _usable_rows(found, 4, polarised)
        four = FourAlleleSites(
            found.counts[rows],
            found.names(self._ts, rows, 4),
            np.full(len(rows), ""),
            self._ts.sites_position[found.site[rows]],
        )
        diallelic = self._diallelic(found, polarised, sample_size, block_size)
        return Dataset(self._sites(found, polarised), diallelic, four)

    def _count(self, min_mutations: int) -> SiteAlleles:
        return site_alleles(
            self._ts,
            self._sets,
            min_mutations=min_mutations,
            isolated_as_missing=self._isolated_as_missing,
        )

    def _sites(self, found: SiteAlleles, polarised: bool) -> Sites:
        rows, skipped = _usable_rows(found, 3, polarised)
        sites = Sites(
            found.counts[rows, :, :3],
            found.names(self._ts, rows, 3),
            populations=self._sets.names,
            position=self._ts.sites_position[found.site[rows]],
            polarised=polarised,
            skipped=skipped,
            sampling=self._sampling,
        )
        return in_alphabetical_order(sites)

    def _diallelic(
        self,
        found: SiteAlleles,
        polarised: bool,
        sample_size: int | None,
        block_size: float | None,
    ) -> DiallelicCounts:
        ts = self._ts
        rows, skipped = _usable_rows(found, 2, polarised)
        counts = found.counts[rows, :, :2].sum(axis=1)
        bases = found.base_indexes(ts, rows, 2)
        alphabet = _alphabet(ts, bases)
        if alphabet != "bases":
            bases[:] = -1
        elif not polarised:  # in the order that any other source gives
            swap = bases[:, 0] > bases[:, 1]
            counts[swap] = counts[swap, ::-1]
            bases[swap] = bases[swap, ::-1]
        tally = DiallelicTally.for_length(ts.sequence_length, block_size)
        positions = ts.sites_position[found.site[rows]]
        tally.add([""], np.zeros(len(rows), np.int64), positions, counts, bases)
        return counts_of_tally(
            tally,
            self._sampling,
            skipped,
            folded=not polarised,
            sample_size=sample_size,
            alphabet=alphabet,
        )


def sets_in_trees(
    ts: tskit.TreeSequence, sample_sets: SampleSetsLike | None
) -> SampleSets:
    """The sample sets, less any node that is in no tree and so is no genome."""
    sets = SampleSets(ts, sample_sets)
    is_genome = np.zeros(ts.num_nodes, bool)
    for nodes in (ts.edges_child, ts.edges_parent):
        is_genome[nodes] = True
    absent = np.concatenate([nodes[~is_genome[nodes]] for nodes in sets.nodes])
    kept = [nodes[is_genome[nodes]] for nodes in sets.nodes]
    has_own_data = np.isin(absent, ts.mutations_node).any()
    if len(absent) == 0 or has_own_data or not all(map(len, kept)):
        return sets
    warn(
        f"{len(absent):,} samples are isolated along the whole sequence, and are left "
        f"out: nodes {checks.listing(absent, 5)}. SLiM writes such a node beside each "
        "haploid genome."
    )
    return SampleSets(ts, named_sets(kept, sets.names))


def _alphabet(ts: tskit.TreeSequence, bases: np.ndarray) -> Alphabet:
    if len(bases) == 0 or (bases >= 0).all(axis=1).mean() >= _MOSTLY_BASES:
        return "bases"
    states = ts.mutations_derived_state
    return "unique" if len(set(states.tolist())) == len(states) else "other"


def _warn_of_unconverted_nucleotides(ts: tskit.TreeSequence) -> None:
    if "nucleotide" not in str(ts.table_metadata_schemas.mutation):
        return
    for index in range(min(ts.num_mutations, _MUTATIONS_TO_INSPECT)):
        mutation = ts.mutation(index)
        stacked = mutation.metadata.get("mutation_list", [])
        has_base = any(entry.get("nucleotide", -1) >= 0 for entry in stacked)
        if has_base and mutation.derived_state not in BASES:
            warn(
                "This SLiM tree sequence has nucleotides, but its alleles are still "
                "mutation IDs, so two mutations to one base count as two alleles. "
                "Apply pyslim.convert_alleles first."
            )
            return


def _usable_rows(
    found: SiteAlleles, num_alleles: int, polarised: bool
) -> tuple[np.ndarray, dict[str, int]]:
    """The sites with that many alleles, and the reasons against the other candidates."""
    usable = found.num_listed >= num_alleles
    skipped = {}
    for reason, applies in (
        (reasons.FEW_CARRIED, found.num_carried < num_alleles),
        (reasons.MANY_CARRIED, found.num_carried > num_alleles),
        (reasons.ANCESTOR_NOT_CARRIED, polarised & ~found.has_ancestral),
    ):
        skipped[reason] = int((usable & applies).sum())
        usable &= ~applies
    return np.flatnonzero(usable), skipped
