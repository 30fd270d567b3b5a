"""What the figures plot, and what the tables' cells hold."""

import pytest
from matplotlib.colors import to_hex

from mmalora import Results
from mmalora.results.charts import looks_of
from mmalora.results.figures import benchmark_figures, live_figures
from mmalora.results.latex import latex_tables
from mmalora.results.leaderboard import Leaderboard
from mmalora.results.rows import select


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


def curve(*scores):
    return [
        {"agent_steps": 100 * k, "episodes": k, "share_of_bound": s} for k, s in enumerate(scores)
    ]


def static_rows(method, scores, task="t", **more):
    names = {"preset": "t", "task": task, "method": method, "served_share": 1.0}
    return [
        names | {"seed": k, "share_of_bound": s, "served_ee": 1000 * s} | more
        for k, s in enumerate(scores)
    ]


def figures_of(*lists, **about):
    board = Leaderboard(Results("static", [row for rows in lists for row in rows], **about))
    return {name.strip(): figure for name, _, _, figure in benchmark_figures(board)}


def lines(figure):
    """Return each labelled line's points."""
    return {line.get_label(): line.get_xydata().tolist() for line in figure.axes[0].get_lines()}


def test_a_learning_curve_is_the_mean_of_the_trainings():
    first = static_rows("a", [0.5], training="0", curve=curve(0.125, 0.5))
    second = [first[0] | {"seed": 1, "training": "1", "curve": curve(0.375, 1.0)}]
    figures = figures_of(first, second)
    assert lines(figures["curves t"]) == {"a": [[0, 0.25], [100, 0.75]]}
    assert lines(figures["convergence t"]) == {"a": [[0, 0.25], [1, 0.75]]}


def test_a_sweep_plots_each_values_iqm():
    rows = [
        static_rows("a", scores, f"t{n}", devices=n)
        for n, scores in ((20, [0, 0.5, 0.5, 1]), (10, [0.75] * 4))
    ]
    figures = figures_of(*rows, swept=["devices"])
    assert lines(figures["sweep devices share_of_bound"]) == {"a": [[10, 0.75], [20, 0.5]]}
    assert lines(figures["sweep devices served_ee"]) == {"a": [[10, 750], [20, 500]]}


def test_a_ranking_plots_the_iqm_with_the_best_on_top():
    figures = figures_of(
        static_rows("mine", [0.25], cpu_s=3.0),
        static_rows("theirs", [0.875], cpu_s=7.0),
        run_here=["mine"],
    )
    assert lines(figures["scores t"]) == {"theirs": [[0.875, 0]], "mine": [[0.25, 1]]}
    assert lines(figures["cpu t"]) == {"theirs": [[7, 0]], "mine": [[3, 1]]}
    assert not any(
        figure.get_suptitle() or figure.axes[0].get_title() for figure in figures.values()
    )


def test_the_distributions_are_over_the_devices():
    devices = [
        {"sf": sf, "pdr": pdr, "ee_bits_per_j": 4000 * pdr}
        for sf, pdr in ((7, 0.25), (7, 0.5), (7, 0.75), (12, 1.0))
    ]
    figures = figures_of(static_rows("a", [0.5], devices_table=devices))
    assert [share for _, share in lines(figures["sf t"])["a"]] == [0.75, 0, 0, 0, 0, 0.25]
    assert lines(figures["cdf pdr t"])["a"][::100] == [[0.25, 0], [0.625, 0.5], [1, 1]]
    assert lines(figures["cdf ee t"])["a"][-1] == [4, 1]


def test_among_many_merged_methods_the_best_few_and_the_users_own_are_plotted():
    rows = [static_rows(f"m{k}", [k / 40]) for k in range(40)]
    assert list(lines(figures_of(*rows, run_here=["m0"])["scores t"])) == [
        "m39",
        "m38",
        "m37",
        "m36",
        "m35",
        "m0",
    ]
    assert len({to_hex(look["color"]) for look in looks_of(map(str, range(60))).values()}) == 60


def test_the_report_gives_a_users_method_its_true_place():
    rows = static_rows("mine", [0.25]) + static_rows("best", [0.75]) + static_rows("worst", [0.125])
    page = (
        Results("static", rows, run_here=["mine"]).save("b", figures=False) / "report.html"
    ).read_text("utf-8")
    assert "<td>mine</td><td>t</td><td>0.250</td><td>2 of 3</td><td>best</td><td>0.750</td>" in page


def test_the_median_across_tasks_is_that_of_the_tasks_means():
    rows = [
        row
        for task, scores in {"t": [0.1, 0.3], "u": [0.5, 0.7], "v": [0.9, 0.9]}.items()
        for row in static_rows("a", scores, task)
    ]
    (across,) = select(Results("static", rows).summary, task="all presets")
    assert across["median"] == pytest.approx(0.6)
    assert across["optimality_gap"] == pytest.approx(1 - (0.2 + 0.6 + 0.9) / 3)


def test_a_latex_table_escapes_its_names_and_shows_the_iqm():
    rows = static_rows("50%_off & #1", [0.0, 0.5, 0.5, 0.9], "a_b") + static_rows(
        "x", [0.25] * 4, "a_b"
    )
    table = latex_tables(Leaderboard(Results("static", rows)))["scores.tex"].splitlines()
    assert table[2] == r"method & a\_b \\"
    assert table[4] == r"50\%\_off \& \#1 & \textbf{0.500} \\"
    assert table[5] == r"x & 0.250 \\"
