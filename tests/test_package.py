"""The public names, the direction of imports, and awkward installs."""

import ast
import os
import pathlib
import subprocess
import sys

import tskit_triallelic as tri

PACKAGE = pathlib.Path(tri.__file__).parent
PUBLIC = """
    BranchSums Sites base_counts branch_sums coalescent_moments compare_demographies
    diallelic_counts estimate_mutation_model excess_test expected_branch_sums
    expected_coalescent_moments expected_diallelic_spectrum expected_spectrum
    fit_demography human_mutation_model kl_divergence likelihood_ratio_test
    local_tree_test plot read_table read_vcf sim_simultaneous_mutations triallelic_sites
    triallelic_spectrum
"""
LAYERS = {
    "_support": -1,
    "_core": 0,
    "_sources": 1,
    "_readers": 1,
    "_inference": 2,
    "plot": 3,
    "_cli": 4,
}


def python(code, **environment):
    return subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | environment, text=True
    )


def test_only_the_public_names_are_exported():
    assert (
        sorted(tri.__all__)
        == [name for name in dir(tri) if name[0] != "_"]
        == PUBLIC.split()
    )
    assert all(getattr(tri, name).__doc__ for name in tri.__all__)


def test_imports_point_one_way():
    for path in PACKAGE.glob("*/**/*.py"):
        parts = path.relative_to(PACKAGE).parts
        for node in ast.walk(ast.parse(path.read_text())):
            if (
                isinstance(node, ast.ImportFrom)
                and node.level == len(parts)
                and node.module
            ):
                assert LAYERS[node.module.split(".")[0]] < LAYERS[parts[0]], path


def test_importing_loads_nothing_heavy_and_compiles_nothing():
    code = """
import sys, tskit_triallelic
print(sorted({"numba", "msprime"} & set(sys.modules)))
from tskit_triallelic import *
print(sorted({"matplotlib", "cyvcf2", "scipy.stats", "loky"} & set(sys.modules)))
import gc, numba
kernel = numba.core.registry.CPUDispatcher
print(sum(len(x.signatures) for x in gc.get_objects() if type(x) is kernel))
"""
    assert python(code).split() == ["[]", "[]", "0"]


def test_works_with_nowhere_to_cache():
    code = """
import tempfile
def refuse(*_, **__):
    raise PermissionError
tempfile.TemporaryFile = refuse  # numba's way to find a writable folder
import tskit_triallelic as tri
from tskit_triallelic._core.urn import grow_lineage
print(round(tri.Sites([[2, 1, 1]]).spectrum(3)[1, 1], 3), grow_lineage.stats.cache_path)
"""
    assert python(code).split() == ["0.5", "None"]
