"""What the pictures of joint spectra draw, against their definitions."""

import io
import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import tskit_triallelic as tri
from tskit_triallelic._cli.main import main
from tskit_triallelic._core.cells import Grid
from tskit_triallelic.plot._joint import _compared
from tskit_triallelic.plot._views import views_of

from .. import simulate


@pytest.fixture(scope="module")
def sums():
    return tri.expected_branch_sums(simulate.SPLIT, {"A": 3, "B": 2}, method="exact")


@pytest.fixture
def ax():
    return Figure().subplots()


def drawn(panel):
    return panel.collections[0].get_array().filled(0).T


def random_sites(sizes, rng, **options):
    shares = rng.dirichlet([2, 0.4, 0.4], (200, len(sizes)))
    counts = rng.multinomial(sizes, shares)
    return tri.Sites(counts[counts.sum(axis=1).all(axis=1)], **options)


def place(copies, first, second):
    """In the first population alone, in both, in the second alone or in neither."""
    found = copies[first] > 0, copies[second] > 0
    return [(True, False), (True, True), (False, True), (False, False)].index(found)


def naive_tables(spectrum):
    """The rarer allele's copies, the commoner's, and the populations of the two."""
    rarer, commoner = np.zeros((2, *spectrum.shape[:2]))
    sharing = np.zeros((3, 3))
    for cell in map(tuple, np.argwhere(spectrum)):
        for pair in itertools.permutations([cell[:2], cell[2:]]):
            fewer, more = sorted(pair, key=sum)
            rarer[fewer] += spectrum[cell] / 2
            commoner[more] += spectrum[cell] / 2
            sharing[place(pair[0], 0, 1), place(pair[1], 0, 1)] += spectrum[cell] / 2
    return [rarer, commoner, sharing]


def assert_shows(panels, *spectra):
    tables = [table for spectrum in spectra for table in naive_tables(spectrum)]
    for panel, table in zip(panels, tables, strict=True):
        assert_allclose(drawn(panel), table)


def test_a_model_is_drawn_under_both_mechanisms(sums, ax):
    panels = tri.plot.spectrum(sums, ax=ax)
    assert_shows(panels, sums.spectrum(), sums.spectrum(simultaneous_fraction=1))
    assert panels[3].get_title() == "Simultaneous: the rarer of b and c"
    assert panels[3].get_ylabel() == "Copies in B (n = 4)"
    assert panels[0].collections[0].norm is panels[3].collections[0].norm
    numbers = [float(text.get_text()) for text in panels[2].texts]
    assert_allclose(numbers, drawn(panels[2]).ravel(), rtol=0.05)


def test_large_samples_are_binned_as_labelled(ax, rng):
    sites = random_sites([35, 6], rng)
    panel = tri.plot.spectrum(sites, by_population=True, ax=ax)[1]
    x, y = (
        [int(label.get_text().split("–")[0]) for label in axis.get_ticklabels()]
        for axis in (panel.xaxis, panel.yaxis)
    )
    assert x == [0, 1, 2, 3, 4, 5, 7, 10, 14, 21, 31]
    commoner = naive_tables(sites.spectrum())[1]
    assert_allclose(drawn(panel), np.add.reduceat(np.add.reduceat(commoner, x), y, 1))


@pytest.mark.parametrize("sizes", [(3, 2, 4), (2, 1, 2, 1, 3)])
def test_more_populations_are_drawn_in_pairs(sizes, ax, rng):
    sites = random_sites(sizes, rng)
    panels = tri.plot.spectrum(sites, by_population=True, ax=ax)
    pairs = list(itertools.combinations(range(len(sizes)), 2))
    assert len(panels) == 2 * len(pairs)
    for index, (i, j) in enumerate(pairs):
        copies, sharing = np.zeros((sizes[i] + 1, sizes[j] + 1)), np.zeros((4, 4))
        for _, b, c in sites.counts.transpose(0, 2, 1):
            for one, other in ((b, c), (c, b)):
                copies[one[i], one[j]] += 0.5
                sharing[place(one, i, j), place(other, i, j)] += 0.5
        assert_allclose(drawn(panels[index]), copies)
        assert_allclose(drawn(panels[len(pairs) + index]), sharing)
        assert panels[index].get_ylabel().startswith(f"Copies in population {j}")


def test_too_many_populations_are_pooled(ax, rng):
    with pytest.warns(UserWarning, match="pools the 6 populations"):
        panel = tri.plot.spectrum(random_sites([1] * 6, rng), by_population=True, ax=ax)
    assert "pooled" in panel.get_xlabel()


def test_arrays_and_sites_are_pooled_by_default(sums, ax, rng):
    sites = simulate.draw_sites(sums, 100, rng)
    pooled = tri.Sites(sites.counts.sum(axis=1)).spectrum()[1:-2, 1:-2]
    assert tri.plot.spectrum(sites, ax=ax) is ax
    assert_allclose(drawn(ax), pooled)
    three = Figure().subplots(1, 3)
    assert tri.plot.data_and_model(sites, sums.spectrum(), ax=three) == list(three)
    assert_allclose(drawn(three[0]), pooled)


def test_data_and_sums_are_matched_by_name_and_projected(sums, ax, rng):
    sites = random_sites([7, 5], rng, populations=["B", "A"], polarised=False)
    options = {
        "simultaneous_fraction": 0.3,
        "mutation_model": tri.human_mutation_model(),
    }
    panels = tri.plot.data_and_model(sites, sums, ax=ax, **options)
    data = sites.spectrum([4, 5])
    model = sums.project([5, 4]).spectrum(polarised=False, **options)
    assert_shows(panels[:6], data, model.transpose(1, 0, 3, 2) * data.sum())
    assert panels[0].get_xlabel() == "Copies in B (n = 4)"
    seen, mean = drawn(panels[2]), drawn(panels[5])
    deviance = 2 * (seen * np.log(seen / mean) - seen + mean) * (2 - np.eye(3))
    assert_allclose(drawn(panels[8]), np.sign(seen - mean) * np.sqrt(deviance))


def test_a_badly_called_site_does_not_set_the_size(sums, ax, rng):
    counts = simulate.draw_sites(sums, 50, rng).counts
    sites = tri.Sites([*counts, [[1, 1, 1], [0, 0, 0]]], populations=["A", "B"])
    with pytest.warns(UserWarning, match="1 of 51 sites"):
        panels = tri.plot.data_and_model(sites, sums, ax=ax, by_population=False)
    assert_allclose(drawn(panels[0]).sum(), 50)


def test_sums_for_one_population_pool_the_sites(ax, rng):
    sites, one = random_sites([3, 3], rng), tri.expected_branch_sums(1e4, 3)
    panels = tri.plot.data_and_model(sites, one, ax=ax)
    assert_allclose(drawn(panels[1]), len(sites) * one.spectrum()[1:-2, 1:-2])
    panels = tri.plot.spectrum(one, ax=Figure().subplots())
    assert_allclose(drawn(panels[1]), one.spectrum(simultaneous_fraction=1)[1:-2, 1:-2])


@pytest.mark.parametrize("sizes", [(3, 2), (2, 2, 1)])
def test_every_residual_is_standard(sizes, rng):
    grid, num_draws = Grid(sizes), 200
    mean = 1000 * random_sites(sizes, rng).spectrum()
    for view in views_of(grid, "ABC"[: len(sizes)], 10):
        residuals = np.ma.array(
            [_compared(view, rng.poisson(mean), mean, grid)[2] for _ in range(num_draws)]
        )
        # Scaling the model to the data takes away part of a full bin's variance.
        sites, variance = view.table(mean, grid)
        kept = variance > 0
        expected = np.sqrt(1 - sites[kept] ** 2 / variance[kept] / sites.sum())
        assert_allclose(
            residuals.std(axis=0)[kept], expected, rtol=5 / np.sqrt(2 * num_draws)
        )


def test_names_stay_text(ax, rng):
    sites = random_sites([2, 2], rng, populations=[r"$\nonsense$", "$a^$"])
    panels = tri.plot.spectrum(
        {"$_$": sites.spectrum()}, populations=sites.populations, label="$^$", ax=ax
    )
    panels[0].figure.savefig(io.BytesIO(), dpi=20)
    assert panels[0].get_xlabel() == r"Copies in \$\nonsense\$ (n = 2)"


def test_bad_input(sums, ax, rng):
    array, sites = sums.spectrum(), random_sites([6, 4], rng, populations=["A", "C"])
    for message, function, arguments, options in [
        ("a name for each", "spectrum", [sums], {"populations": ["A"]}),
        ("has 6 panels", "spectrum", [sums], {"ax": [ax] * 3}),
        ("same sample sizes", "spectrum", [{}], {}),
        ("no population 'C'", "data_and_model", [sites, sums], {}),
        ("Give a Dataset or Sites", "data_and_model", [array, sums], {}),
        ("already made", "data_and_model", [sites, array], {"simultaneous_fraction": 1}),
        ("all zeros", "data_and_model", [0 * array, array], {"by_population": True}),
    ]:
        with pytest.raises(ValueError, match=message):
            getattr(tri.plot, function)(*arguments, **options)


def test_the_command_draws_by_population(sums, rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda self, *_, **__: figures.append(self))

    def panels(arguments):
        assert main(f"spectrum {arguments} --plot joint.png".split()) == 0
        return [ax for ax in figures[-1].axes if ax.get_title()]

    sites = simulate.draw_sites(sums, 100, rng)
    sites.write_table("sites.tsv")
    (tmp_path / "split.yaml").write_text(simulate.SPLIT.read_text())
    model = "--demography split.yaml --method exact"
    folded = [sums.spectrum(simultaneous_fraction=x, polarised=False) for x in (0, 1)]
    assert_shows(panels(f"{model} --samples A:3 B:2 --no-polarised"), *folded)
    assert_shows(
        panels(f"{model} --samples A:3 B:2 --simultaneous-fraction 0.2"),
        sums.spectrum(simultaneous_fraction=0.2),
    )
    assert_shows(panels("sites.tsv"), sites.spectrum())
    both = panels(f"sites.tsv {model}")
    assert_shows(both[:6], sites.spectrum(), 100 * sums.spectrum())
    assert both[0].get_xlabel() == "Copies in A (n = 6)"
    assert figures[-1].get_figheight() > 2 * figures[-2].get_figheight()
