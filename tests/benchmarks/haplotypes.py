"""The haplotype test, against reading the same file."""

import functools
import tempfile

import tskit_triallelic as tri

from .measure import SETUP, at_most, in_new_process, seconds
from .reading import write_calls


def haplotypes():
    """3% of these files' sites are triallelic, as in the largest human call sets."""
    with tempfile.TemporaryDirectory() as folder:
        for people, positions in ((50, 200_000), (2504, 20_000)):
            path = write_calls(f"{folder}/{people}.vcf.gz", people, positions)
            functions = tri.haplotype_test, tri.read_dataset
            times = seconds(*(functools.partial(f, path) for f in functions), repeats=3)
            label = f"`haplotype_test`, {people:,} people, against `read_dataset`"
            yield at_most(label, *times, 3)
        small = f"{folder}/50.vcf.gz"
        large = write_calls(f"{folder}/large.vcf.gz", 50, 200_000, contigs=10)
        setup = SETUP + f"tri.haplotype_test({small!r}, region='0:1-999999')"
        small_run, large_run = (
            in_new_process(setup, f"tri.haplotype_test({path!r})")
            for path in (small, large)
        )
        yield at_most("Ten times the sequence", large_run[0], small_run[0], 12)
        yield "Its peak memory", f"{large_run[1]:.0f} MB", "1 GB", large_run[1] < 1000
