"""The labels and legend of a study's plot."""

import jax
import pytest

from jaxpresmooth import simulate


def test_a_users_text_is_plotted_as_text():
    def estimates(key, **levels):
        return {"$a_$b": jax.random.normal(key), "_c": jax.random.normal(key) / 2}

    design = {"$x_$": ["$5_$9", "b"], "other": ["$1_$2", "d"]}
    study = simulate.run(estimates, 9, design=design, keep=True)
    for ax in (study.plot("$x_$"), study.performance(0.0).plot("bias", "$x_$")):
        ax.figure.canvas.draw()
        assert ax.get_xticklabels()[0].get_text() == r"\$5_\$9"
        assert len(ax.get_legend().get_texts()) == 4


@pytest.mark.parametrize("outputs", [8, 60])
def test_a_long_legend_neither_covers_the_plot_nor_leaves_the_figure(outputs):
    study = simulate.run(
        lambda key, a: a * jax.random.normal(key, (outputs,)), 9, design={"a": [1.0, 2.0]}
    )
    ax = study.plot("a")
    ax.figure.canvas.draw()
    box, whole = ax.get_legend().get_window_extent(), ax.figure.bbox
    assert len({tuple(line.get_color()) for line in ax.lines}) == outputs
    assert not box.overlaps(ax.bbox)
    assert whole.contains(*box.min)
    assert whole.contains(*box.max)
    assert ax.bbox.width > whole.width / 2
