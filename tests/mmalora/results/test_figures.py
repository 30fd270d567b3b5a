import pytest

from mmalora.results.charts import looks_of
from mmalora.results.figures import live_figures


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("energies", "scale"), [([3, 90], "log"), ([0, 90], "linear"), ([0], "linear")]
)
def test_the_tradeoff_shows_a_method_whose_devices_sent_nothing(energies, scale):
    rows = [
        {"task": "town", "method": f"rule{mj}", "energy_per_frame_mj": mj, "served_share": mj / 100}
        for mj in energies
    ]
    figure = live_figures(rows, [], looks_of(row["method"] for row in rows))["tradeoff"][1]
    figure.draw_without_rendering()
    left, right = figure.axes[0].get_xlim()
    assert figure.axes[0].get_xscale() == scale
    assert all(left < mj < right for mj in energies)
