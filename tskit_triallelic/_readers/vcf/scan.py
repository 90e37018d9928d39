"""One pass over variant files, in this process or shared among workers."""

import contextlib
import dataclasses
import functools
import os
import zipfile
from collections.abc import Iterator

from ..._core.data.dataset import Dataset
from ..._core.options import Paths, ReaderOptions
from ..._support import checks
from ..._support.executors import ExecutorLike
from ..._support.feedback import progress_bar, warn
from ..._support.naming import as_typed
from ..._support.workers import results_in_order
from ..fasta import Fasta, FastaHandle
from ..regions import Bed
from . import diagnosis
from .census import Census
from .filters import Judge, Rules
from .formats.inflating import Advance, is_stream
from .formats.source import Piece, Source
from .formats.vcf_file import VcfFile
from .formats.zarr_store import ZarrStore, is_zarr
from .pieces import Order, Reading, Remarks
from .region import Region, parse_region
from .samples import Choice, choose_samples
from .stream import Joiner, Positions

_PATIENCE = 1000  # positions to try for an ancestor, if the header declares none


def open_source(name: str) -> Source:
    is_zip = not is_stream(name) and os.path.isfile(name) and zipfile.is_zipfile(name)
    return ZarrStore(name) if is_zip or is_zarr(name) else VcfFile(name)


@dataclasses.dataclass(frozen=True)
class Workers:
    num_workers: int | None = None
    executor: ExecutorLike | None = None
    progress: bool | None = None

    def can_share(self, sources: list[Source]) -> bool:
        are_several = self.executor is not None or (self.num_workers or 1) > 1
        return are_several and all(source.can_travel for source in sources)


class Scan(contextlib.ExitStack):
    """Open files, with the checked options for reading them."""

    def __init__(
        self, names: list[str], options: ReaderOptions, *, inbred: bool = False
    ) -> None:
        super().__init__()
        self.options = options
        self.inbred = inbred
        _check_options(options)
        self.sources = [open_source(name) for name in names]
        self._contigs = [x for source in self.sources for x in source.contig_names()]
        self.region = self._region()
        self.populations: list[str] | None = None
        self.order = Order()
        bed = options.get("exclude_regions")
        with contextlib.ExitStack() as stack:
            self.rules = Rules(
                ancestral=options.get("ancestral", "AA"),
                ancestral_fasta=_handle(stack, options.get("ancestral_fasta")),
                has_outgroup=options.get("outgroup") is not None,
                reference=_handle(stack, options.get("reference")),
                exclude_cpg=options.get("exclude_cpg", False),
                bed=None if bed is None else Bed(bed),
            )
            self.push(stack.pop_all())

    def _region(self) -> Region | None:
        text = self.options.get("region")
        if text is None:
            return None
        region = parse_region(text, self._contigs)
        if not region.is_exact:
            self._contigs += [x for s in self.sources for x in s.indexed_contigs()]
        return parse_region(text, self._contigs)

    @functools.cached_property
    def choices(self) -> list[Choice]:
        """Each file's samples. They are chosen once, since that reads the sample map."""
        choices = []
        for source in self.sources:
            choice = choose_samples(source, self.options, self.inbred, self.populations)
            self.populations = choice.names
            choices.append(choice)
        return choices

    def tasks(
        self, split: bool, *, with_bases: bool = False
    ) -> list[tuple[Reading, Piece]]:
        """The pieces of a new pass over the files."""
        self.order = Order()
        readings = [
            Reading(
                source,
                choice.request,
                choice.samples,
                choice.num_groups,
                self.region,
                self.options.get("pass_only", True),
                with_bases,
            )
            for source, choice in zip(self.sources, self.choices, strict=True)
        ]
        return [
            (reading, piece)
            for reading in readings
            for piece in reading.source.pieces(self.region, split)
        ]

    def guessed_region_wrongly(self) -> bool:
        """Check the contigs once all are known. If so, the region is now put right."""
        seen = set(self.order.reached)
        is_wrong = False
        if self.region is not None and not self.region.is_exact:
            self._contigs += seen
            guess, self.region = self.region, self._region()
            assert self.region is not None
            if not self.region.is_exact:
                raise ValueError(
                    f"The region's contig {guess.contig!r} is not in the VCF. Use one "
                    f"of {checks.listing(sorted(set(self._contigs)))}."
                )
            exact = self.region.contig
            is_wrong = any(guess.is_on(x) and x != exact for x in seen)
            is_wrong |= not guess.is_on(exact)
            if is_wrong and not all(source.can_travel for source in self.sources):
                raise ValueError(
                    f"The region {self.options['region']!r} is ambiguous in a pipe "
                    "whose header lacks its contigs. Give a file."
                )
        bed = self.rules.bed
        if self.region is not None:
            seen |= set(self._contigs)
        if bed is not None and seen and not any(contig in bed for contig in seen):
            raise ValueError(
                f"The BED file {bed.name} shares no contig with the data: it has "
                f"{checks.listing(bed.contigs.values(), 3)} and they have "
                f"{checks.listing(sorted(seen), 3)}. Make the names match."
            )
        return is_wrong


def _check_options(options: ReaderOptions) -> None:
    key = options.get("ancestral", "AA")
    if not isinstance(key, str) or not key:
        raise ValueError(
            f"{as_typed('ancestral')} is {key!r}, but must be an INFO key or 'REF'."
        )
    others = [x for x in ("ancestral_fasta", "outgroup") if options.get(x) is not None]
    if (key != "AA") + len(others) > 1:
        ways = map(as_typed, ("ancestral", "ancestral_fasta", "outgroup"))
        raise ValueError(f"Give only one of {', '.join(ways)}.")
    if options.get("exclude_cpg") and options.get("reference") is None:
        raise ValueError(
            f"{as_typed('exclude_cpg')} needs {as_typed('reference')}, the genome as a "
            "FASTA file."
        )


def _handle(stack: contextlib.ExitStack, paths: Paths | None) -> FastaHandle | None:
    return None if paths is None else stack.enter_context(Fasta(paths)).handle


@dataclasses.dataclass(frozen=True)
class Counting:
    """What a worker needs in order to take the census of a piece."""

    rules: Rules
    polarised: bool | None  # None: if the files have ancestors
    block_size: float | None
    widths: tuple[int, ...]  # the numbers of alleles of the sites to keep

    def census(self) -> Census:
        return Census(self.polarised, self.block_size, self.widths)

    def of_piece(
        self, task: tuple[Reading, Piece], advance: Advance | None = None
    ) -> tuple[Census, Remarks]:
        reading, piece = task
        census, remarks = self.census(), Remarks()
        rules = self.rules
        from_info = not rules.has_outgroup and rules.ancestral_fasta is None
        is_declared = rules.ancestral in reading.source.header.info_keys
        is_impatient = self.polarised and from_info and not is_declared and advance
        with Judge(rules) as judge:
            for positions in reading.positions(piece, advance, remarks):
                census.add(positions, judge.judge(positions))
                if is_impatient and census.evidence["counted"] >= _PATIENCE:
                    diagnosis.check_ancestors(census, rules, "counted", "")
        return census, remarks


def read_files(
    names: list[str],
    options: ReaderOptions,
    workers: Workers,
    *,
    polarised: bool | None,
    inbred: bool = False,
    sample_size: int | None = None,
    block_size: float | None = None,
    only_triallelic: bool = False,
) -> Dataset:
    """With ``only_triallelic``, the other kinds of site are left empty."""
    widths = (3,) if only_triallelic else (2, 3, 4)
    # The sites whose lack of ancestors is an error.
    needs = "triallelic" if only_triallelic else "counted"
    with Scan(names, options, inbred=inbred) as scan:
        counting = Counting(scan.rules, polarised, block_size, widths)
        census, notes, num_unread = _take_census(scan, counting, workers)
        if scan.guessed_region_wrongly():
            census, notes, num_unread = _take_census(scan, counting, workers)
        if census.polarised:
            contig = next(iter(scan.order.reached), "")
            diagnosis.check_ancestors(census, scan.rules, needs, contig)
        notes += diagnosis.warnings(census, scan.rules, polarised)
    for message in dict.fromkeys(notes):
        warn(message)
    return census.dataset(scan.populations, num_unread, sample_size)


def _take_census(
    scan: Scan, counting: Counting, workers: Workers
) -> tuple[Census, list[str], int]:
    is_shared = workers.can_share(scan.sources)
    tasks = scan.tasks(is_shared)
    census = counting.census()
    notes: list[str] = []
    num_unread = 0
    total = sum(piece.size for _, piece in tasks) or None
    with contextlib.ExitStack() as stack:
        bar = stack.enter_context(progress_bar(workers.progress, "Reading", total, ""))
        judge = stack.enter_context(Judge(scan.rules))
        if is_shared:
            results = stack.enter_context(
                results_in_order(
                    counting.of_piece, tasks, workers.num_workers, workers.executor
                )
            )
        else:
            results = map(
                functools.partial(counting.of_piece, advance=bar.update), tasks
            )
        seams = Seams(scan.order)
        for (reading, piece), (part, remarks) in zip(tasks, results, strict=True):
            for positions in seams.before(reading, remarks):
                census.add(positions, judge.judge(positions))
            census.merge(part)
            notes += remarks.notes
            num_unread += remarks.num_unread_calls
            bar.update(piece.size if is_shared else 0)
        for positions in seams.finish():
            census.add(positions, judge.judge(positions))
    return census, notes, num_unread


class Seams:
    """Joins the records that pieces hand back from their ends."""

    def __init__(self, order: Order) -> None:
        self._order = order
        self._reading: Reading | None = None
        self._joiner: Joiner | None = None

    def before(self, reading: Reading, remarks: Remarks) -> Iterator[Positions]:
        """The positions between the last piece's own and this one's."""
        if reading is not self._reading or self._joiner is None:
            yield from self.finish()
            self._order.next_file()
            self._reading = reading
            self._joiner = reading.joiner()
        self._order.add(remarks.runs, reading.source.name)
        if remarks.head is not None:
            yield self._joiner.feed(remarks.head)
        if remarks.tail is not None:
            if (positions := self._joiner.finish(remarks.head_stop)) is not None:
                yield positions
            self._joiner.unfinished = remarks.tail

    def finish(self) -> Iterator[Positions]:
        if self._joiner is not None and (positions := self._joiner.finish()) is not None:
            yield positions
