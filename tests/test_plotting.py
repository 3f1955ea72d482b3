"""The layout of figures."""

import numpy as np

from torchprolate.plotting import comparison_figure, save_figure


def test_no_label_leaves_the_figure(tmp_path):
    rows = {name: [np.full((8, 8), 0.004)] for name in ("truth", "one", "another")}
    figure = comparison_figure(rows, 1.0, "a title")
    save_figure(figure, tmp_path / "figure.png")
    figure.set_layout_engine("none")  # so that the saved layout is measured
    drawn = figure.get_tightbbox()
    assert (drawn.min >= 0).all()
    assert (drawn.max <= figure.get_size_inches()).all()
