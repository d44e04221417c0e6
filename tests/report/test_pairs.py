import numpy as np
import pytest
from matplotlib.patches import PathPatch

from eegflow import compute_features, plot
from eegflow.core.errors import UsageError
from eegflow.report.scalp import position

VALUES = {"F3~F4": 0.9, "F3~O1": -0.5, "F3~$x^{": 1.0, "F4~O1": 0.1, "F4~$x^{": np.nan}


def test_the_matrix_holds_each_value_twice(pyplot):
    ax = plot.matrix(VALUES, "$r")
    ax.figure.canvas.draw()
    cells = ax.images[0].get_array().filled(np.nan)
    np.testing.assert_array_equal(cells, cells.T)
    np.testing.assert_array_equal(cells[:2], [[np.nan, 0.9, -0.5, 1], [0.9, np.nan, 0.1, np.nan]])
    assert [text.get_text() for text in ax.get_yticklabels()] == ["F3", "F4", "O1", r"\$x^{"]


def test_the_head_joins_the_strongest_pairs_and_names_what_it_leaves_out(pyplot):
    ax = plot.connections(VALUES, strongest=2)
    ax.figure.canvas.draw()
    ends = [patch.get_path().vertices[::2] for patch in ax.patches if isinstance(patch, PathPatch)]
    np.testing.assert_allclose(ends, [[position("F3"), position("O1")], [position("F3"), position("F4")]])
    assert ax.texts[-1].get_text() == "The strongest 2 of 3 pairs\nNot drawn: \\$x^{"


def test_they_take_a_feature_of_the_bank_and_refuse_anything_else(pyplot):
    x = np.random.default_rng(0).normal(size=(2, 3, 500))
    values = compute_features(x, 250, "connectivity", channels=["F3-C3", "F4-C4", "P3-O1"]).sel(feature="plv.alpha")
    assert len([patch for patch in plot.connections(values.mean("window")).patches if type(patch) is PathPatch]) == 3
    for draw in plot.matrix, plot.connections:
        with pytest.raises(UsageError, match="average first"):
            draw(values)
        with pytest.raises(UsageError, match="takes pairs such as F3~F4"):
            draw({"F3": 1.0})
    with pytest.raises(UsageError, match="no places on the scalp"):
        plot.connections({"LA1~LA2": 1.0})
