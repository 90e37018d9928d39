"""A slow reader of VCF text, written from the rules in docs/files.md."""

import collections
import os
import re

MISSING = (".", "*", "<*>", "<NON_REF>")


def records(text):
    for line in text.splitlines():
        if line.strip() and not line.startswith("#"):
            contig, position, _, ref, alts, _, verdict, info, *rest = line.split("\t")
            keys = rest[0].split(":")
            calls = []
            for sample in rest[1:]:
                fields = dict(zip(keys, sample.split(":"), strict=False))
                call = re.split("[/|]", fields.get("GT", ".").lstrip("/|"))
                if fields.get("DP") == "0" and set(call) <= {"0", "."}:
                    call = ["."] * len(call)
                calls.append([None if x == "." else int(x) for x in call])
            alleles = [ref, *([] if alts == "." else alts.split(","))]
            yield {
                "place": (contig, int(position)),
                "alleles": [allele.upper() for allele in alleles],
                "failed": verdict not in ("PASS", "."),
                "calls": calls,
            }


def base_of(ref, allele, offset):
    """The base that an allele gives at an offset from POS, or ``None``."""
    if allele in MISSING:
        return None
    if not allele.isalpha():
        return ref[0] if offset == 0 else None
    if len(allele) == len(ref):
        return allele[offset] if allele[offset] in "ACGT" else None
    suffix = len(os.path.commonprefix([ref[:0:-1], allele[:0:-1]]))
    prefix = len(os.path.commonprefix([x[: len(x) - suffix] for x in (ref, allele)]))
    return None if prefix <= offset < len(ref) - suffix else ref[offset]


def counts_by_position(text):
    """The copies of each base, for files whose records do not overlap."""
    found = {}
    for record in records(text):
        (contig, position), (ref, *_) = record["place"], record["alleles"]
        for offset, reference in enumerate(ref):
            bases = [base_of(ref, allele, offset) for allele in record["alleles"]]
            copies = collections.Counter(
                bases[allele]
                for call in record["calls"]
                for allele in call
                if allele is not None and bases[allele]
            )
            if len(copies) > 1 and not (record["failed"] and set(copies) - {reference}):
                found[contig, position + offset] = dict(copies)
    return found
