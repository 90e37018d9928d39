import dataclasses
import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tskit_triallelic as tri

from .. import simulate
from ..simulate import GROWTH, SPLIT


@pytest.fixture
def ax():
    figure, ax = plt.subplots()
    yield ax
    figure.savefig(io.BytesIO())
    plt.close("all")


@pytest.mark.parametrize("n", [3, 10, 31, 500])
def test_a_flat_spectrum_is_drawn_flat(n, ax):
    flat = (tri.expected_spectrum(1e4, simulate.genomes(n)) > 0) * 2.0
    assert tri.plot.spectrum(flat, ax=ax) is ax
    assert_allclose(ax.collections[0].get_array().compressed(), 2)


def test_residuals_are_standard(ax, rng):
    sums = tri.expected_branch_sums(GROWTH, 12)
    panels = tri.plot.data_and_model(
        simulate.draw_sites(sums, 100_000, rng), sums.spectrum(), ax=ax
    )
    assert_allclose(panels[2].collections[0].get_array().std(), 1, 0.2)


def test_plots_of_a_test(ax, rng):
    sums = tri.expected_branch_sums(GROWTH, 12)
    result = tri.likelihood_ratio_test(
        simulate.draw_sites(sums, 200, rng, 0.3), sums, random_seed=1
    )
    x, y = tri.plot.likelihood(result, ax=ax).lines[0].get_data()
    assert abs(x[y.argmax()] - result.simultaneous_fraction) < 0.01
    assert (
        sum(bar.get_height() for bar in tri.plot.null_distribution(result).patches)
        == 1000
    )


def test_labels_stay_text(ax):
    result = tri.compare_demographies(GROWTH, 1e4, 5)
    tri.plot.comparison({r"$\nonsense$": result}, ax=ax)
    assert [bar.get_height() for bar in ax.patches] == [
        result.diallelic,
        result.triallelic,
    ]


def test_size_history(ax):
    times, sizes = tri.plot.size_history(GROWTH, ax=ax).lines[0].get_data()
    assert_allclose(
        np.interp([10, 900, 920, 5000], times, sizes), [51340, 51340, 8214.4, 8214.4]
    )
    assert set(tri.plot.size_history(500).lines[0].get_ydata()) == {500}


@pytest.mark.parametrize("ploidy", [1, 2, 4])
def test_size_history_of_a_fit_has_its_ploidy(ploidy, ax):
    spectrum = tri.expected_diallelic_spectrum(500, 5)
    fit = tri.fit_demography(
        lambda size: size,
        {"size": (100, 1, 1e5)},
        diallelic=2000 * (1 / np.arange(1, 10)).sum() * spectrum,
        mutation_rate=1e-6,
        sequence_length=1e6,
        ploidy=ploidy,
        num_starts=1,
    )
    assert fit.ploidy == ploidy
    # The data fix theta = 2000, which is 1000 genomes whatever the ploidy.
    times, sizes = tri.plot.size_history(fit, ax=ax).lines[0].get_data()
    assert_allclose(sizes, 1000 / ploidy, rtol=1e-3)
    assert_allclose(times[-1], 10_000, rtol=1e-3)

    # A changing size is drawn until lineages have met, after 5 * 1000 generations.
    drifting = dataclasses.replace(
        fit, demography=lambda time: (1000 + min(time, 1e5) / 1000) / ploidy
    )
    times, _ = tri.plot.size_history(drifting, ax=ax).lines[1].get_data()
    assert_allclose(times[-1], 5000, rtol=0.2)


def test_a_joint_diallelic_spectrum_is_not_misread_in_silence(ax):
    joint = tri.expected_diallelic_spectrum(SPLIT, {"A": 2, "B": 2})
    with pytest.warns(UserWarning, match="lack b or c"):
        tri.plot.spectrum(joint, ax=ax)
