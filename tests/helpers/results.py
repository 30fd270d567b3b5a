"""Results made by hand, and their statistics."""

from mmalora.benchmarking.study import Study
from mmalora.benchmarking.summary import standings_of
from mmalora.runs.label import Label
from mmalora.runs.result import Result

from mmalora.games.live import LIVE


def results(method, scores, task="t", trained_on="", **more):
    label = Label(method, trained_on=trained_on)
    return [
        Result(task, task, label, seed, scores={"score": score, "served_share": 1.0}, **more)
        for seed, score in enumerate(scores)
    ]


def standings(*lists):
    return standings_of(Study(LIVE, [result for some in lists for result in some]))
