"""One pass over VCF files, which yields triallelic and diallelic sites alike."""

import collections
import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._core.dataset import Dataset, FourAlleleSites
from ..._core.diallelic import counts_of_tally
from ..._core.diallelic_tally import DiallelicTally
from ..._core.mutation_models import BASES
from ..._core.options import Names, Paths
from ..._core.sampling import Sampling
from ..._core.sites import Sites
from ..._support import checks
from ..._support.feedback import progress_bar
from ..._support.files import FilePath
from .. import reasons
from ..fasta import Fasta
from ..regions import Bed, Region, contig_key
from ..sample_map import as_names, population_members
from .ancestors import Ancestors
from .counting import BaseCounter, Position, Skip, num_listed
from .stream import VcfStream, check_file

_C, _G = BASES.index("C"), BASES.index("G")


class Site(NamedTuple):
    contig: str
    position: int
    bases: list[int]  # the ancestral one first, if it is known
    counts: np.ndarray  # [population, allele]


@dataclasses.dataclass(kw_only=True)
class VcfScan:
    """The options of :func:`read_vcf`, and what a pass with them has skipped."""

    populations: Any = None
    select_populations: Any = None
    ancestral: str = "AA"
    ancestral_fasta: Any = None
    outgroup: Any = None
    polarised: bool = True
    pass_only: bool = True
    region: str | None = None
    exclude_regions: FilePath | None = None
    exclude_cpg: bool = False
    reference: Any = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        if self.select_populations is not None and self.populations is None:
            raise ValueError("select_populations needs populations, the sample map.")
        if self.exclude_cpg and self.reference is None:
            raise ValueError("exclude_cpg needs reference, the genome as a FASTA file.")
        self._region = None if self.region is None else Region.parse(self.region)
        self._bed = None if self.exclude_regions is None else Bed(self.exclude_regions)
        self._outgroup = None if self.outgroup is None else as_names(self.outgroup)
        self.names: list[str] | None = None
        #: Reasons for skipping, by the number of alleles wanted.
        self.skipped = {number: collections.Counter[str]() for number in (2, 3, 4)}

    def sites(self, path: Any, wanted: tuple[int, ...]) -> Iterator[Site]:
        """Yield the sites whose number of alleles is in ``wanted``."""
        paths = path if isinstance(path, list | tuple) else [path]
        if not paths:
            raise ValueError("The list of VCF files is empty. Check the pattern used.")
        names = [check_file(path) for path in paths]
        reached: dict[str, int] = {}
        declared: set[str] = set()
        with contextlib.ExitStack() as stack:
            self._reference, ancestral_fasta = (
                None if fasta is None else stack.enter_context(Fasta(fasta))
                for fasta in (self.reference, self.ancestral_fasta)
            )
            self._ancestors = Ancestors(
                self.ancestral, ancestral_fasta, self._outgroup is not None
            )
            bar = stack.enter_context(
                progress_bar(self.progress, "Reading", None, "sites")
            )
            for name in names:
                with VcfStream(name, self._region) as stream:
                    counter = self._counter(stream)
                    self._ancestors.is_declared |= (
                        self.ancestral in stream.reader.info_keys
                    )
                    declared.update(map(contig_key, stream.reader.contigs))
                    for contig, place, records in stream.positions(reached):
                        bar.update()
                        if len(records) > 1 or len(records[0].alts) >= min(wanted) - 1:
                            yield from self._examine(
                                contig, place, records, counter, wanted
                            )
        self._check_contigs(set(reached), declared)
        self._ancestors.check_some_found()

    def _counter(self, stream: VcfStream) -> BaseCounter:
        is_labelled = self.populations is not None or self._outgroup is not None
        if is_labelled and not stream.reader.samples:
            raise ValueError(
                f"{stream.name} has no genotypes, so populations and outgroup cannot be "
                "used. Leave them out to read AC and AN."
            )
        outgroup = self._outgroup or []
        lacking = set(outgroup) - set(stream.reader.samples)
        if lacking or self._outgroup == []:
            raise ValueError(
                f"{stream.name} lacks the outgroup samples "
                f"{checks.listing(sorted(lacking))}. Name some of its samples, such as "
                f"{checks.listing(stream.reader.samples, 3)}."
            )
        ingroup = [sample for sample in stream.reader.samples if sample not in outgroup]
        groups = [ingroup]
        if self.populations is not None:
            selected = self.select_populations if self.names is None else self.names
            members = population_members(self.populations, selected, ingroup)
            self.names, groups = list(members), list(members.values())
        group_of = {s: i for i, group in enumerate([*groups, outgroup]) for s in group}
        indexes = np.array(
            [group_of.get(s, -1) for s in stream.reader.samples], np.int64
        )
        return BaseCounter(stream.name, indexes, is_labelled)

    def _examine(
        self,
        contig: str,
        place: int,
        records: list,
        counter: BaseCounter,
        wanted: tuple[int, ...],
    ) -> Iterator[Site]:
        """Yield the site if it is usable, and count it wherever it was a candidate."""
        position = Position.of(records)
        num_bases = len(position.new_bases | {-1}) + len(position.reference_bases) - 1
        is_simple = len(records) == 1 and len(position.codes[0]) <= 2
        candidate = {2: num_bases >= 2, 3: not is_simple and num_listed(records) >= 3}
        candidate[4] = num_bases >= 4
        if not any(candidate[number] for number in wanted):
            return
        carried: list[int] = []
        reason = ""
        try:
            if num_bases >= min(wanted):
                self._filter(contig, place, position)
                counts = counter.count(position)
                ingroup = counts if self._outgroup is None else counts[:-1]
                carried = [b for b, n in enumerate(ingroup.sum(axis=0).tolist()) if n]
                if len(carried) in wanted:
                    bases = self._ordered(contig, place, position, counts, carried)
                    yield Site(contig, place, bases, ingroup[:, bases])
        except Skip as skip:
            reason = str(skip)
        for number in wanted:
            if not candidate[number]:
                continue
            if num_bases < number:
                self.skipped[number][reasons.FEW_LISTED] += 1
            elif reason and len(carried) in (0, number):
                self.skipped[number][reason] += 1
            elif len(carried) != number:
                few = len(carried) < number
                self.skipped[number][
                    reasons.FEW_CARRIED if few else reasons.MANY_CARRIED
                ] += 1

    def _filter(self, contig: str, place: int, position: Position) -> None:
        if self._reference is not None:
            base = self._reference.base(contig, place)
            called = position.reference_bases & set(BASES)
            if called and base not in called and (base in BASES or not base):
                raise ValueError(
                    f"The FASTA {self._reference.name} has {base or 'no base'} at "
                    f"{contig}:{place}, where the VCF's REF has {min(called)}. Use the "
                    "reference of the same assembly."
                )
        if self.pass_only and any(r.fails_filter for r in position.giving_new_bases()):
            raise Skip(reasons.FILTERED)
        if self._bed is not None and self._bed.covers(contig, place):
            raise Skip(reasons.EXCLUDED)

    def _ordered(
        self,
        contig: str,
        place: int,
        position: Position,
        counts: np.ndarray,
        carried: list[int],
    ) -> list[int]:
        if self.exclude_cpg and self._reference is not None:
            before, after = (
                self._reference.base(contig, place + step) for step in (-1, 1)
            )
            if before == "C" and _G in carried or after == "G" and _C in carried:
                raise Skip(reasons.CPG)
        if not self.polarised:
            return carried
        ancestor = self._ancestors.base(contig, place, position, counts)
        if ancestor not in carried:
            raise Skip(reasons.ANCESTOR_NOT_CARRIED)
        return [ancestor, *(base for base in carried if base != ancestor)]

    def _check_contigs(self, seen: set[str], declared: set[str]) -> None:
        if self._region is not None:
            seen |= declared
            if contig_key(self._region.contig) not in seen:
                raise ValueError(
                    f"The region's contig {self._region.contig!r} is not in the VCF. "
                    f"Use one of {checks.listing(sorted(seen))}."
                )
        if self._bed is not None and seen and not seen & self._bed.contigs.keys():
            raise ValueError(
                f"The BED file {self._bed.name} shares no contig with the data: it has "
                f"{checks.listing(self._bed.contigs.values(), 3)} and they have "
                f"{checks.listing(sorted(seen), 3)}. Make the names match."
            )

    def dataset(
        self,
        path: Any,
        sample_size: int | None = None,
        block_size: float | None = None,
    ) -> Dataset:
        tally = DiallelicTally(block_size=block_size)
        found: dict[int, list[Site]] = {2: [], 3: [], 4: []}
        for site in self.sites(path, (2, 3, 4)):
            found[len(site.bases)].append(site)
        sizes = [site.counts.sum(axis=1) for kind in found.values() for site in kind]
        width = len(self.names or [None])
        most = np.reshape(sizes, (-1, width)).max(axis=0, initial=0)
        sites = self.as_sites(found[3])
        sampling = Sampling(
            sample_sizes=tuple(most.tolist()), populations=sites.populations
        )
        for contig in dict.fromkeys(site.contig for site in found[2]):
            part = [site for site in found[2] if site.contig == contig]
            tally.add(
                contig,
                np.array([site.position for site in part]),
                np.array([site.counts.sum(axis=0) for site in part]),
                np.array([site.bases for site in part]),
            )
        diallelic = counts_of_tally(
            tally,
            sampling,
            self.skipped[2],
            folded=not self.polarised,
            sample_size=sample_size,
        )
        four = FourAlleleSites(
            np.array([site.counts for site in found[4]], np.int64).reshape(-1, width, 4),
            np.array(BASES)[np.array([s.bases for s in found[4]], int).reshape(-1, 4)],
            np.array([site.contig for site in found[4]], str),
            np.array([site.position for site in found[4]], np.int64),
        )
        return Dataset(sites, diallelic, four)

    def as_sites(self, found: list[Site]) -> Sites:
        num_populations = len(self.names or [None])
        return Sites(
            np.reshape([site.counts for site in found], (-1, num_populations, 3)),
            [[BASES[base] for base in site.bases] for site in found],
            populations=self.names,
            contig=[site.contig for site in found],
            position=[site.position for site in found],
            polarised=self.polarised,
            skipped=self.skipped[3],
        )


def read_vcf(
    path: Paths,
    *,
    populations: FilePath | Mapping[str, Names] | None = None,
    select_populations: Names | None = None,
    ancestral: str = "AA",
    ancestral_fasta: Paths | None = None,
    outgroup: Names | None = None,
    polarised: bool = True,
    pass_only: bool = True,
    region: str | None = None,
    exclude_regions: FilePath | None = None,
    exclude_cpg: bool = False,
    reference: Paths | None = None,
    progress: bool | None = None,
) -> Sites:
    """Read the sites at which the samples carry exactly three bases.

    Every other position that lists three or more alleles is counted in ``skipped``.

    :param path: A sorted VCF or BCF, compressed or not; a list of them; or ``"-"`` for
        standard input.
    :param populations: A dict from population to sample names, or a sample map's path.
        Samples in no population are left out.
    :param select_populations: The populations to keep, in order.
    :param ancestral: The INFO key of the ancestral allele, or ``"REF"``.
    :param ancestral_fasta: A FASTA file of ancestral bases, or a list of them.
    :param outgroup: Samples whose base is ancestral wherever they agree. They are not
        counted.
    :param polarised: If false, no ancestral allele is needed.
    :param pass_only: Skip a site if FILTER fails a record that gives it a new base.
    :param region: ``"contig"`` or ``"contig:first-last"``, counted from 1.
    :param exclude_regions: A BED file of regions to skip.
    :param exclude_cpg: Skip sites where any allele carried would make a CpG.
    :param reference: The reference FASTA, for ``exclude_cpg``. It is checked against
        REF.
    :param progress: Show progress. By default, on a terminal only.
    :return: The sites.
    """
    scan = VcfScan(
        populations=populations,
        select_populations=select_populations,
        ancestral=ancestral,
        ancestral_fasta=ancestral_fasta,
        outgroup=outgroup,
        polarised=polarised,
        pass_only=pass_only,
        region=region,
        exclude_regions=exclude_regions,
        exclude_cpg=exclude_cpg,
        reference=reference,
        progress=progress,
    )
    return scan.as_sites(list(scan.sites(path, wanted=(3,))))
