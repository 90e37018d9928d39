"""A script that copies its input to its output, and both ends of it to standard error.

The ends of a stream show whether it is a VCF and whether it is whole. A thread could
not do this job, because cyvcf2 holds the interpreter's lock while it awaits a header.
"""

import os
import sys


def relay(head_bytes: int, tail_bytes: int) -> None:
    source, ends = sys.stdin.buffer, sys.stderr.buffer
    block, tail = source.read(head_bytes), bytearray()
    ends.write(len(block).to_bytes(4) + block)
    ends.flush()
    with open(os.dup(1), "wb") as output:
        os.close(1)  # so that the reader meets the end before it asks for the tail
        while block:
            output.write(block)
            tail += block
            del tail[:-tail_bytes]
            block = source.read(head_bytes)
    ends.write(tail)


if __name__ == "__main__":
    relay(*map(int, sys.argv[1:]))
