"""Write phasegen.json: exact moments of the branch lengths above each count.

PhaseGen is no dependency of the package. In an environment of its own:

    pip install phasegen==2.2.0
    python tests/data/make_phasegen.py
"""

import importlib.metadata
import json
import pathlib

import numpy as np
import phasegen

PLOIDY = 2  # PhaseGen's sizes count genomes, and those below count individuals

TWO_EPOCHS = {"genomes": 8, "recent_size": 5000, "ancient_size": 500, "time": 2000}
# Unequal in every way, so that swapping the demes or the rates changes the moments.
# A rate is the chance per generation that a lineage moves, going back in time.
TWO_DEMES = {
    "genomes": {"A": 4, "B": 2},
    "sizes": {"A": 500, "B": 2000},
    "lineage_moves": [["A", "B", 8e-4], ["B", "A", 2e-4]],
}


def moments(genomes, demography):
    """E[L_i] and E[L_i L_j], for the length L_i above i of the pooled genomes."""
    spectrum = phasegen.Coalescent(n=genomes, demography=demography).sfs
    first = spectrum.mean.data
    second = spectrum.cov.data + np.outer(first, first)
    return {"first": first.tolist(), "second": second.tolist()}


def two_epochs(genomes, recent_size, ancient_size, time):
    sizes = {0: PLOIDY * recent_size, time: PLOIDY * ancient_size}
    return moments(genomes, phasegen.Demography(pop_sizes={"pop_0": sizes}))


def two_demes(genomes, sizes, lineage_moves):
    demography = phasegen.Demography(
        pop_sizes={name: PLOIDY * size for name, size in sizes.items()},
        migration_rates={(start, end): rate for start, end, rate in lineage_moves},
    )
    return moments(genomes, demography)


if __name__ == "__main__":
    values = {
        "phasegen": importlib.metadata.version("phasegen"),
        "two_epochs": TWO_EPOCHS | two_epochs(**TWO_EPOCHS),
        "two_demes": TWO_DEMES | two_demes(**TWO_DEMES),
    }
    path = pathlib.Path(__file__).with_name("phasegen.json")
    path.write_text(json.dumps(values, indent=1) + "\n")
