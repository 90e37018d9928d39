"""What every format offers."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

from ..chunks import Chunk, Request
from ..region import Region
from .header import Header
from .inflating import Advance, Offset

_NUM_PIECES = 64  # enough to keep workers even, and to show progress
MIN_PIECE_BYTES = 2**18
_MAX_PIECE_BYTES = 2**25


class Piece(NamedTuple):
    """Consecutive records. In a Zarr store, ``block`` is a record's number."""

    start: Offset
    stop: Offset | None
    #: Its share of the work, in the units of progress.
    size: int
    #: Whether an index vouches for the order, so that reading can stop after a region.
    is_indexed: bool = False


class Source(Protocol):
    name: str
    header: Header
    #: Whether another process can open it.
    can_travel: bool

    def contig_names(self) -> list[str]:
        """Those that the header declares."""

    def indexed_contigs(self) -> list[str]:
        """Those that an index names."""

    def pieces(self, region: Region | None, split: bool) -> list[Piece]:
        """Pieces that hold every record that the region needs."""

    def chunks(
        self, piece: Piece, request: Request, advance: Advance | None, notes: list[str]
    ) -> Iterator[Chunk]:
        """Raises ``Damage``. Anything to warn of is added to ``notes``."""


def piece_bytes(total: int) -> int:
    return min(max(total // _NUM_PIECES, MIN_PIECE_BYTES), _MAX_PIECE_BYTES)
