"""Results made by hand, and their statistics."""

from mmalora import Results
from mmalora.results.leaderboard import Leaderboard


def results(method, scores, task="t", trained_on=None, **more):
    if trained_on:
        method, more["trained_on"] = f"{method} from {trained_on}", trained_on
    names = {"preset": task, "task": task, "method": method}
    return [
        names | {"seed": seed, "score": score, "served_share": 1.0} | more
        for seed, score in enumerate(scores)
    ]


def standings(*lists):
    return Leaderboard(Results("live", [result for some in lists for result in some]))
