"""The file format of branch sums: a NumPy archive with a JSON header, no pickle."""

import dataclasses
import json
import zipfile
from typing import Any

import numpy as np

from .._support.files import FilePath, atomic_write, check_readable
from .cells import Grid, to_cells
from .origin import Origin
from .projection import PAIR_ARRAYS, SINGLE_ARRAYS

FORMAT_NAME = "tskit-triallelic branch sums"
FORMAT_VERSION = 1


def dump(sums: Any, path: FilePath) -> None:
    header = {
        "format": FORMAT_NAME,
        "version": FORMAT_VERSION,
        "sample_sizes": sums.sample_sizes,
        "populations": sums.populations,
        "origin": dataclasses.asdict(sums.origin),
    }
    members: dict[str, Any] = {"header": np.array(json.dumps(header))}
    for name in SINGLE_ARRAYS + PAIR_ARRAYS:
        array = getattr(sums, name)
        if isinstance(array, np.ndarray):
            members[name] = array
        else:
            members[f"{name}_cells"], members[f"{name}_values"] = to_cells(array)
    with atomic_write(path) as file:
        np.savez(file, **members)


def is_archive(name: str) -> bool:
    with open(name, "rb") as file:
        return file.read(4) == b"PK\x03\x04"


def load(path: FilePath) -> dict[str, Any]:
    """Return the fields of the saved sums."""
    name = check_readable(path, "branch sums file")
    other_kind = ValueError(
        f"{name} is not a file of branch sums. Give one written by BranchSums.dump "
        "or --save-null."
    )
    if not is_archive(name):
        raise other_kind
    try:
        with open(name, "rb") as file, np.load(file, allow_pickle=False) as archive:
            header = json.loads(str(archive["header"])) if "header" in archive else {}
            is_ours = header.get("format") == FORMAT_NAME
            if is_ours and header["version"] <= FORMAT_VERSION:
                return _read_fields(header, archive)
    except MemoryError:
        raise
    except Exception as error:  # zipfile and NumPy raise many kinds on damaged bytes
        reason = error if isinstance(error, zipfile.BadZipFile) else repr(error)
        raise ValueError(
            f"{name} is damaged ({reason}). Copy it again, or compute the sums afresh."
        ) from None
    if not is_ours:
        raise other_kind
    raise ValueError(
        f"{name} has the newer format version {header['version']}, and this release "
        f"reads up to {FORMAT_VERSION}. Upgrade tskit-triallelic."
    )


def _read_fields(header: dict[str, Any], archive: Any) -> dict[str, Any]:
    grid = Grid(header["sample_sizes"])
    fields: dict[str, Any] = {
        "sample_sizes": grid.sample_sizes,
        "populations": header["populations"] and tuple(header["populations"]),
        "origin": Origin(**header["origin"]),
    }
    for name in SINGLE_ARRAYS + PAIR_ARRAYS:
        shape = grid.pair_shape if name in PAIR_ARRAYS else grid.shape
        if name in archive:
            values = fields[name] = archive[name]
        else:
            values = archive[f"{name}_values"]
            fields[name] = grid.store((archive[f"{name}_cells"], values), shape)
        if (
            fields[name].shape != shape
            or not (np.isfinite(values) & (values >= 0)).all()
        ):
            raise ValueError(f"{name} has a wrong shape or an invalid entry")
    return fields
