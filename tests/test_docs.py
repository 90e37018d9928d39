"""Every example in the manual runs, and the paper's figures come out."""

import importlib.util
import pathlib
import re
import shlex

import matplotlib.pyplot as plt
import numpy as np
import pytest

import tskit_triallelic as tri
from tskit_triallelic._cli.main import main
from tskit_triallelic._readers.mutation_table import read_mutation_model

ROOT = pathlib.Path(__file__).parents[1]
DOCS = ROOT / "docs"


def examples(page, kinds="python|console"):
    text = page.read_text(encoding="utf-8")
    return re.findall(rf"^```({kinds})\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "page",
    [
        page
        for page in [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
        if examples(page)
    ],
    ids=lambda page: page.name,
)
def test_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "docs").symlink_to(DOCS)
    namespace = {}
    tutorials = ["tutorial-vcf.md", "tutorial-trees.md"] * (page.name == "README.md")
    files = [examples(DOCS / name)[0] for name in tutorials]
    labels = "".join(f"tsk_{index} {'AB'[index % 2]}\n" for index in range(25))
    (tmp_path / "origins.txt").write_text(labels)  # the README's sample map
    for kind, code in files + examples(page):
        if kind == "python":
            exec(code, namespace)
        else:
            for line in code.splitlines():
                assert main(shlex.split(line.removeprefix("$ tskit-triallelic"))) == 0, (
                    line
                )
    plt.close("all")
    assert "Verdict" in capsys.readouterr().out


def test_mutation_model_example(write):
    ((_, text),) = examples(DOCS / "files.md", "text")
    model = read_mutation_model(write(text))
    assert model.transition_matrix[0, 2] == pytest.approx(0.6)
    assert model.root_distribution[3] == pytest.approx(0.3)


def test_every_public_name_is_in_the_reference():
    text = (DOCS / "api.md").read_text(encoding="utf-8")
    assert [
        name for name in tri.__all__ if not re.search(rf"::.*\b{name}\b", text)
    ] == []


@pytest.fixture(scope="module")
def paper():
    spec = importlib.util.spec_from_file_location("paper", DOCS / "reproduce_paper.py")
    spec.loader.exec_module(paper := importlib.util.module_from_spec(spec))
    return paper


@pytest.mark.parametrize(
    ("series", "gains"), [(0, (89, 100)), (1, (84, 98)), (2, (56, 83))]
)
def test_gains_in_divergence(series, gains, paper):
    models, forwards, _ = paper.SERIES[series]
    found = [100 * paper.mean_gain(models, forwards, n) for n in (10, 100)]
    assert found == pytest.approx(gains, abs=2)


def test_information_in_labels(paper):
    """It is the curvature of the KL divergence, and the page has today's figures."""
    sums = paper.joint_sums(2, 2)
    labelled = paper.both_mechanisms(sums)
    near = [sums.spectrum(simultaneous_fraction=x) for x in (0.1599, 0.1601)]
    curvature = 2 * tri.kl_divergence(*near) / 0.0002**2
    assert paper.information(labelled, 0.16) == pytest.approx(curvature, rel=1e-3)
    kinds = labelled, paper.pooled(labelled)
    by_totals = np.zeros((2, 9, 9))
    for mechanism, *counts in np.argwhere(labelled):
        b, c = sum(counts[:2]), sum(counts[2:])
        by_totals[mechanism, b, c] += labelled[mechanism, *counts]
    assert kinds[1] == pytest.approx(by_totals)
    figures = ", ".join(f"{paper.information(kind, 0):.2f}" for kind in kinds)
    assert f"| 4 + 4 | {figures} |" in (DOCS / "paper.md").read_text(encoding="utf-8")
