"""The header of a VCF or BCF."""

import collections
import dataclasses
import re

_FIXED_COLUMNS = 8
_DECLARATION = re.compile(r"##(INFO|FORMAT|FILTER|contig)=<(.*)")
_QUOTED = re.compile(r'"(?:[^"\\]|\\.)*"')


@dataclasses.dataclass
class Header:
    samples: list[str]
    #: The declared contigs, by their number in a BCF.
    contigs: dict[int, str]
    #: The INFO keys that are declared, or that the first records use.
    info_keys: set[str]
    #: The number that stands for each INFO, FORMAT and FILTER key in a BCF.
    key_numbers: dict[str, int] = dataclasses.field(default_factory=dict)
    num_columns: int = _FIXED_COLUMNS


def parse_header(content: bytes, name: str) -> Header:
    *declarations, last = decoded(content).rstrip().split("\n")
    columns = last.rstrip().split("\t")
    if columns[0] != "#CHROM" or len(columns) < _FIXED_COLUMNS:
        raise bad_header(name)
    samples = columns[_FIXED_COLUMNS + 1 :]
    for sample, count in collections.Counter(samples).most_common(1):
        if count > 1:
            raise ValueError(
                f"{name} names the sample {sample!r} {count} times in its header. Give "
                "each sample its own name, as bcftools reheader can."
            )
    header = Header(samples, {}, set(), {"PASS": 0}, len(columns))
    for line in declarations:
        if match := _DECLARATION.match(line):
            _declare(header, match[1], _QUOTED.sub("", match[2]))
    return header


def _declare(header: Header, kind: str, text: str) -> None:
    fields = dict(re.findall(r"(\w+)=([^,>]*)", text))
    key = fields.get("ID", "").strip()
    index = int(fields["IDX"]) if fields.get("IDX", "").isdecimal() else None
    if kind == "contig":
        header.contigs[len(header.contigs) if index is None else index] = key
        return
    header.key_numbers.setdefault(
        key, len(header.key_numbers) if index is None else index
    )
    if kind == "INFO":
        header.info_keys.add(key)


def bad_header(name: str) -> ValueError:
    return ValueError(
        f"{name} is truncated or corrupt in its header. The header must end with a "
        "#CHROM line, separated by tabs."
    )


def decoded(content: bytes) -> str:
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:  # as for sample maps, so that names still match
        return content.decode("cp1252", errors="replace")
