"""VCF Zarr, as bio2zarr writes it, in Zarr 2 or 3.

Zarr leaves out a chunk that is all zeros, so a chunk that was never written reads as
zeros too. Such a gap is known by the values that cannot be zero.
"""

import functools
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from .. import chunks
from ..chunks import Chunk, Records, Request
from ..region import Region
from .header import Header
from .inflating import Advance, Damage, Offset
from .source import Piece

if TYPE_CHECKING:
    import zarr

_REQUIRED = ("variant_contig", "variant_position", "variant_allele", "contig_id")
_CALLS_PER_READ = 2**23
_RECORDS_PER_READ = 2**17
_CALLS_PER_CHUNK = 2**21  # the join copies a chunk, so a large one is cut up
_RECORDS_PER_PIECE = 10_000
# A block of REF calls is taken for a gap if it should hold this many other calls.
_IMPLAUSIBLE_GAP = 30
_WRITTEN_IN_PART = "so the store was written only in part"


def is_zarr(name: str) -> bool:
    marks = (".zgroup", ".zattrs", "zarr.json")
    return any(os.path.isfile(os.path.join(name, mark)) for mark in marks)


class ZarrStore:
    can_travel = True

    def __init__(self, path: str) -> None:
        self.name = path
        self._path = os.path.abspath(path)
        if os.path.isdir(os.path.join(path, "wip")):
            raise ValueError(
                f"{path} was written only in part: it still has a wip folder. Finish it "
                "with vcf2zarr dencode-finalise, or convert the VCF again."
            )
        try:
            self._arrays = set(self._group().array_keys())
            self.header = self._read_header()
        except Damage as error:
            raise ValueError(f"{path} is damaged ({error}). Convert it again.") from None

    def _group(self) -> "zarr.Group":
        import zarr

        is_folder = os.path.isdir(self._path)
        store = self._path if is_folder else zarr.storage.ZipStore(self._path, mode="r")
        try:
            return zarr.open_group(store, mode="r")
        except (ValueError, OSError, KeyError) as error:
            raise Damage(f"it is not a Zarr group: {error}") from None

    def _read_header(self) -> Header:
        group = self._group()
        has_samples = "sample_id" in self._arrays and group["sample_id"].shape[0] > 0
        required: tuple[str, ...] = _REQUIRED
        if "call_genotype" in self._arrays:
            required += ("sample_id",)
        elif has_samples:
            required += ("call_genotype",)
        if "variant_filter" in self._arrays:
            required += ("filter_id",)
        if lacking := [name for name in required if name not in self._arrays]:
            raise ValueError(
                f"{self.name} lacks the array {', '.join(lacking)}, so it is not a "
                "whole VCF Zarr store. Convert the VCF again with vcf2zarr."
            )
        samples = []
        if "call_genotype" in self._arrays:
            samples = _strings(_read(group, "sample_id", slice(None)))
        contigs = _strings(_read(group, "contig_id", slice(None)))
        if "" in samples or "" in contigs:
            raise Damage(f"some names are empty, {_WRITTEN_IN_PART}")
        keys = {x.removeprefix("variant_") for x in self._arrays if "variant_" in x}
        return Header(samples, dict(enumerate(contigs)), keys)

    def contig_names(self) -> list[str]:
        return list(self.header.contigs.values())

    def indexed_contigs(self) -> list[str]:
        return []

    def pieces(self, region: Region | None, split: bool) -> list[Piece]:
        group = self._group()
        positions = group["variant_position"]
        step = positions.chunks[0]
        start, stop = 0, positions.shape[0]
        if region is not None:
            start, stop = self._rows_of(group, region, step)
        size = max(stop - start, 1)
        if split:
            size = step * max(1, _RECORDS_PER_PIECE // step)
        return [
            Piece(Offset(first, 0), Offset(last, 0), last - first)
            for first in range(start, stop, size)
            for last in [min(first + size, stop)]
        ]

    def _rows_of(
        self, group: "zarr.Group", region: Region, step: int
    ) -> tuple[int, int]:
        """The rows of the chunks that hold the region."""
        wanted = [i for i, x in self.header.contigs.items() if region.is_on(x)]
        if "region_index" in self._arrays:
            index = _read(group, "region_index", slice(None)).astype(np.int64)
            chunk, contig, first, last = index.T[:4]
        else:
            contig = _read(group, "variant_contig", slice(None))
            first = last = _read(group, "variant_position", slice(None)).astype(np.int64)
            chunk = np.arange(len(contig)) // step
        overlaps = (last >= region.first_record) & (first <= region.last)
        found = chunk[np.isin(contig, wanted) & overlaps]
        if len(found) == 0:
            return 0, 0
        stop = min((found.max() + 1) * step, group["variant_position"].shape[0])
        return int(found.min() * step), int(stop)

    def chunks(
        self, piece: Piece, request: Request, advance: Advance | None, notes: list[str]
    ) -> Iterator[Chunk]:
        assert piece.stop is not None
        group = self._group()
        stored = group["variant_position"].chunks[0]
        width = max(request.num_kept, 1)
        wanted = min(_CALLS_PER_READ // width, _RECORDS_PER_READ)
        step = stored * max(1, wanted // stored)
        for start in range(piece.start.block, piece.stop.block, step):
            rows = slice(start, min(start + step, piece.stop.block))
            records = self._records(group, rows, request)
            chunk = chunks.chunk_of_runs(self.header.contigs, records)
            num_parts = 1 + chunk.size * width // _CALLS_PER_CHUNK
            if num_parts == 1:
                yield chunk
            else:
                parts = np.array_split(np.arange(chunk.size), min(num_parts, chunk.size))
                yield from map(chunk.take, parts)
            if advance is not None:
                advance(chunk.size)

    def _records(self, group: "zarr.Group", rows: slice, request: Request) -> Records:
        read = functools.partial(_read, group, selection=rows)
        alleles = read("variant_allele")
        size = len(alleles)
        ancestral = np.full(size, ".")
        if (name := f"variant_{request.ancestral_key}") in self._arrays:
            ancestral = read(name).reshape(size, -1)[:, 0]
        strings = np.column_stack([alleles.astype(object), ancestral.astype(object)])
        encoded = [x.encode() for x in _strings(strings.ravel())]
        lengths = np.fromiter(map(len, encoded), np.int64).reshape(size, -1)
        contig = read("variant_contig").astype(np.int64)
        position = read("variant_position").astype(np.int64)
        stored = group["variant_position"].chunks[0]
        has_positions = np.maximum.reduceat(position, np.arange(0, size, stored)) > 0
        if not lengths[:, [0, -1]].all() or (stored > 1 and not has_positions.all()):
            raise Damage(f"some records have no position or alleles, {_WRITTEN_IN_PART}")
        if contig.min() < 0 or contig.max() >= len(self.header.contigs):
            raise Damage("a record is on a contig that contig_id lacks")
        is_string = lengths > 0
        num_alleles = is_string.sum(axis=1) - 1
        genotypes, call_flags = self._calls(group, rows, request, num_alleles)
        first_string = np.append(0, np.cumsum(num_alleles + 1))
        first_letter = np.append(0, np.cumsum(lengths[is_string]))
        letters = np.frombuffer(bytearray().join(encoded), np.uint8)
        counts = np.full((*lengths.shape, len(request.count_keys)), chunks.NO_COUNT)
        for index, keys in enumerate(() if self.header.samples else request.count_keys):
            if all(f"variant_{key}" in self._arrays for key in keys):
                copies, total = (_counts(read(f"variant_{key}")) for key in keys)
                copies = copies[:, : lengths.shape[1] - 2]
                counts[:, 0, index] = total[:, 0]
                counts[:, 1 : 1 + copies.shape[1], index] = copies
        return Records(
            contig,
            position,
            self._flags(group, rows, size),
            first_string,
            first_letter,
            letters,
            counts[is_string],
            genotypes,
            call_flags,
        )

    def _flags(self, group: "zarr.Group", rows: slice, size: int) -> np.ndarray:
        flags = np.full(size, chunks.HAS_CALLS if self.header.samples else 0, np.uint8)
        if "variant_filter" in self._arrays:
            names = _strings(_read(group, "filter_id", slice(None)))
            failing = [name not in ("PASS", ".") for name in names]
            failed = _read(group, "variant_filter", rows)[:, failing].any(axis=1)
            flags[failed] |= chunks.FAILED
        if "variant_PR" in self._arrays:
            flags[_read(group, "variant_PR", rows).astype(bool)] |= chunks.PROVISIONAL
        if "call_LEN" in self._arrays:
            flags |= chunks.HAS_BLOCK_LENGTH
        return flags

    def _calls(
        self, group: "zarr.Group", rows: slice, request: Request, num_alleles: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        kept = np.flatnonzero(request.columns >= 0)
        if len(kept) == 0:
            nobody = (len(num_alleles), 0)
            return np.zeros((*nobody, 2), np.int16), np.zeros(nobody, np.uint8)
        # Whole chunks of samples are read, to tell a gap from a quiet sample.
        shape = group["call_genotype"].chunks[:2]
        samples = np.arange(len(request.columns))
        samples = samples[np.isin(samples // shape[1], kept // shape[1])]
        is_all = len(samples) == len(request.columns)
        selection = rows if is_all else (rows, samples)
        genotypes = _read(group, "call_genotype", selection)
        extremes = genotypes.reshape(len(genotypes), -1)
        if (extremes.max(axis=1) >= num_alleles).any() or extremes.min() < -2:
            raise Damage("a genotype names an allele that variant_allele lacks")
        if genotypes.shape[2] > chunks.MAX_PLOIDY:
            raise Damage(f"the ploidy is over the limit of {chunks.MAX_PLOIDY}")
        others = _block_totals(genotypes, shape)
        _check_for_gaps(others, genotypes.shape, shape, num_alleles, is_all)
        flags = np.zeros(genotypes.shape[:2], np.uint8)
        if "call_genotype_phased" in self._arrays:
            flags = _read(group, "call_genotype_phased", selection).astype(np.uint8)
        if "call_DP" in self._arrays:
            depths = _read(group, "call_DP", selection).reshape(*flags.shape, -1)[
                ..., :1
            ]
            if (others[_block_totals(depths, shape) == 0] >= _IMPLAUSIBLE_GAP).any():
                raise Damage(f"a chunk of call_DP is empty, {_WRITTEN_IN_PART}")
            flags[depths[..., 0] == 0] |= chunks.NO_READS
        if len(kept) < len(samples):
            columns = np.searchsorted(samples, kept)
            genotypes = genotypes[:, columns]
            flags = flags[:, columns]
        return np.ascontiguousarray(genotypes, np.int16), np.ascontiguousarray(flags)


def _read(group: "zarr.Group", name: str, selection: slice | tuple) -> np.ndarray:
    try:
        array = group[name]
        is_by_record = name.startswith(("variant_", "call_"))
        if is_by_record and array.shape[0] != group["variant_position"].shape[0]:
            raise ValueError("it has a different number of records")
        return np.asarray(array.oindex[selection])
    except MemoryError:
        raise
    except Exception as error:  # each codec has errors of its own
        raise Damage(f"the array {name} cannot be read: {error}") from None


def _strings(values: np.ndarray) -> list[str]:
    """Zarr 2 fills an array of strings with the number 0."""
    return [x.decode() if isinstance(x, bytes) else x or "" for x in values.tolist()]


def _counts(values: np.ndarray) -> np.ndarray:
    """Whole numbers as columns. A key that the VCF did not declare is stored as text."""
    values = values.reshape(len(values), -1)
    if values.dtype.kind not in "iuf":
        raise Damage("AC or AN is not stored as numbers. Declare it in the VCF's header")
    return np.where(values >= 0, values, chunks.NO_COUNT).astype(np.int64)


def _block_totals(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The number of values other than zero in each stored chunk."""
    return np.array(
        [
            [
                np.count_nonzero(values[i : i + shape[0], j : j + shape[1]])
                for j in range(0, values.shape[1], shape[1])
            ]
            for i in range(0, len(values), shape[0])
        ]
    )


def _check_for_gaps(
    others: np.ndarray,
    size: tuple[int, ...],
    shape: tuple[int, ...],
    num_alleles: np.ndarray,
    has_every_sample: bool,
) -> None:
    widths = np.diff([*range(0, size[1], shape[1]), size[1]])
    by_row = others.sum(axis=1)
    if has_every_sample:  # someone carries most of the ALT alleles listed
        alts = np.add.reduceat(num_alleles - 1, np.arange(0, size[0], shape[0]))
        by_row = np.maximum(by_row, alts)
    expected = np.outer(by_row, widths / size[1])
    has_several = (widths > 1) | (size[1] == 1)  # one sample may be the reference itself
    is_gap = (others == 0) & (expected >= _IMPLAUSIBLE_GAP) & has_several
    if is_gap.any() or (by_row[others.sum(axis=1) == 0] >= _IMPLAUSIBLE_GAP).any():
        raise Damage(f"a chunk of call_genotype is empty, {_WRITTEN_IN_PART}")
