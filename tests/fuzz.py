"""python -m tests.fuzz [SECONDS]: damaged files must give a result or a ValueError.

With NUMBA_BOUNDSCHECK=1 and an empty NUMBA_CACHE_DIR, a stray index is an error too.
"""

import faulthandler
import gzip
import pathlib
import random
import sys
import tempfile
import time
import warnings

import numpy as np
import pysam.bcftools

import tskit_triallelic as tri

from .simulate import DATA
from .vcfs import random_vcf

MARKS = [bytes([x]) for x in b"\t\n\r ,./|:;=*<>0129ACGT\0\xff\x80\xf7"]
PATIENCE = 20  # seconds


def originals(folder):
    texts = [path.read_bytes() for path in sorted((DATA / "vcf").glob("*.vcf"))]
    for seed in range(20):
        text = random_vcf(np.random.default_rng(seed), 12, 1 + seed % 5).encode()
        (folder / "seed.vcf").write_bytes(text)
        packed = pysam.bcftools.view("-Ob", str(folder / "seed.vcf"))
        texts += [text, gzip.decompress(packed)]
    return texts


def damaged(content, rng):
    content = bytearray(content)
    body = max(content.find(b"#CHROM"), 0)
    for _ in range(rng.choice([1, 1, 2, 8])):
        start = rng.randrange(min(body, len(content)), len(content) + 1)
        stop = start + rng.choice([0, 1, 1, 1, 4, 60, 10**6])
        elsewhere = rng.randrange(len(content) + 1)
        content[start:stop] = rng.choice(
            [
                b"",
                rng.choice(MARKS),
                rng.randbytes(min(stop - start, 4)),
                rng.choice(MARKS) * rng.choice([2, 30, 5000]),
                content[elsewhere : elsewhere + rng.randrange(200)],
            ]
        )
    return bytes(content)


def main(seconds):
    warnings.simplefilter("ignore")
    rng = random.Random(1)
    folder = pathlib.Path(tempfile.mkdtemp())
    print(f"Any input that fails is left in {folder}", flush=True)
    contents = originals(folder)
    for content in contents[-2:]:  # so that compiling is not taken for a hang
        (folder / "input").write_bytes(content)
        tri.read_dataset(folder / "input")
    outcomes = {"read": 0, "refused": 0}
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        (path := folder / "input").write_bytes(damaged(rng.choice(contents), rng))
        faulthandler.dump_traceback_later(PATIENCE, exit=True)
        try:
            tri.read_dataset(path, inbred=rng.random() < 0.2)
            outcomes["read"] += 1
        except ValueError:
            outcomes["refused"] += 1
    print(outcomes)


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 600)
