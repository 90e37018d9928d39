import subprocess
import sys
import time

import numpy as np

SETUP = "import msprime, tskit, tskit_triallelic as tri\nfrom tests.simulate import *\n"


def seconds(*functions, repeats=5):
    """The best time of each function. They take turns, and the first turn compiles."""
    times = np.zeros((repeats + 1, len(functions)))
    for turn, index in np.ndindex(times.shape):
        start = time.perf_counter()
        functions[index]()
        times[turn, index] = time.perf_counter() - start
    return times.min(axis=0) if len(functions) > 1 else times.min()


def in_new_process(setup, work, env=None):
    """Seconds for ``work``, the peak memory, and its rise over ``setup``, in MB."""
    code = f"""
import time, warnings
warnings.simplefilter("ignore")
def peak():
    return int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1000
{setup}
open("/proc/self/clear_refs", "w").write("5")
before, start = peak(), time.perf_counter()
{work}
print(time.perf_counter() - start, peak(), peak() - before)
"""
    output = subprocess.check_output([sys.executable, "-c", code], text=True, env=env)
    return [float(word) for word in output.splitlines()[-1].split()]


def duration(value):
    return f"{value:.3g} s" if value >= 1 else f"{1000 * value:.3g} ms"


def at_most(label, ours, peer, limit):
    result = f"{ours / peer:.3g}× ({duration(ours)} against {duration(peer)})"
    return label, result, f"at most {limit}×", ours / peer <= limit


def faster(label, ours, peer, target):
    result = f"{peer / ours:.3g}× faster ({duration(ours)} against {duration(peer)})"
    return label, result, f"{target}× faster", peer / ours >= target


def within(label, value, limit):
    return label, duration(value), duration(limit), value <= limit
