import pytest
from mmalora.reports.live import tradeoff_figure

from mmalora.results.charts import looks_of


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("energies", "scale"), [([3, 90], "log"), ([0, 90], "linear"), ([0], "linear")]
)
def test_the_tradeoff_shows_a_method_whose_devices_sent_nothing(energies, scale):
    rows = [
        {"task": "town", "method": f"rule{mj}", "energy_per_frame_mj": mj, "served_share": mj / 100}
        for mj in energies
    ]
    figure = tradeoff_figure(rows, [], looks_of(row["method"] for row in rows))
    figure.draw_without_rendering()
    left, right = figure.axes[0].get_xlim()
    assert figure.axes[0].get_xscale() == scale
    assert all(left < mj < right for mj in energies)
