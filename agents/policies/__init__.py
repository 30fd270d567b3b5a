"""Policies for the live game. Each is a function `(settings, seed=0) -> act`. None needs torch."""

from agents.policies.act import Act, Needs, Policy, declare, needs_of
from agents.policies.adr_plus import adr_plus
from agents.policies.chirpstack import chirpstack
from agents.policies.constant import constant
from agents.policies.estimator import estimator, triage
from agents.policies.layout import layout_of, with_whole_floor
from agents.policies.learned import Weights, check_same_actions, learned, observation_record
from agents.policies.planner import planner
from agents.policies.random import random
from agents.policies.references import open_loop, true_state

__all__ = [
    "POLICIES",
    "REFERENCES",
    "Act",
    "Needs",
    "Policy",
    "Weights",
    "adr_plus",
    "check_same_actions",
    "chirpstack",
    "constant",
    "declare",
    "estimator",
    "layout_of",
    "learned",
    "needs_of",
    "observation_record",
    "random",
    "triage",
    "with_whole_floor",
]

POLICIES: dict[str, Policy] = {
    "random": random,
    "constant": constant,
    "chirpstack": chirpstack,
    "adr_plus": adr_plus,
    "estimator": estimator,
    "triage": triage,
    "learned": learned,
}
# These take the batch itself, after its reset.
REFERENCES = {"open_loop": open_loop, "true_state": true_state, "planner": planner}
