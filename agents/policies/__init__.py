"""Policies for the live game. Each is a function `(settings, seed=0) -> act`. None needs torch.

The type of such a function is `Policy`, and that of its result `Act`. `POLICIES` has them by name.
`REFERENCES` has the oracles, which take a vector environment after its reset in place of settings.
"""

import functools

from agents.policies.ack_rule import ack_rule
from agents.policies.act import Act, Needs, Policy, declare, needs_of
from agents.policies.adr_plus import adr_plus
from agents.policies.bandits.epsilon_greedy import epsilon_greedy
from agents.policies.bandits.exp3 import exp3
from agents.policies.bandits.thompson import thompson
from agents.policies.bandits.ucb import Ucb, ucb
from agents.policies.bandits.ucb_factored import ucb_factored
from agents.policies.bandits.win_stay import win_stay
from agents.policies.chirpstack import chirpstack
from agents.policies.constant import constant
from agents.policies.estimator import estimator, triage
from agents.policies.layout import layout_of
from agents.policies.learned import Weights, learned
from agents.policies.pacer import pacer
from agents.policies.planner import planner
from agents.policies.random import random
from agents.policies.references import open_loop, true_state

__all__ = [
    "POLICIES",
    "REFERENCES",
    "Act",
    "Needs",
    "Policy",
    "Ucb",
    "Weights",
    "ack_rule",
    "adr_plus",
    "chirpstack",
    "constant",
    "declare",
    "epsilon_greedy",
    "estimator",
    "exp3",
    "layout_of",
    "learned",
    "needs_of",
    "pacer",
    "random",
    "thompson",
    "triage",
    "ucb",
    "ucb_factored",
    "win_stay",
]

POLICIES: dict[str, Policy] = {
    "random": random,
    "constant": constant,
    "chirpstack": chirpstack,
    "adr_plus": adr_plus,
    "estimator": estimator,
    "estimator-memoryless": functools.partial(estimator, memory=False),
    "triage": triage,
    "pacer": pacer,
    "learned": learned,
    "ack_rule": ack_rule,
    "ack_rule-idle": functools.partial(ack_rule, idle=True),
    "ucb": ucb,
    "ucb-factored": ucb_factored,
    "exp3": exp3,
    "thompson": thompson,
    "epsilon-greedy": epsilon_greedy,
    "win-stay": win_stay,
}
# These take the batch itself, after its reset.
REFERENCES = {"open_loop": open_loop, "true_state": true_state, "planner": planner}
