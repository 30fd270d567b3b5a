"""A standard genetic algorithm, which maximises the EE of the served devices."""

import numpy as np

from lora_env import Allocation, Scenario, evaluate
from lora_env.arrays import FloatArray, finite_copy
from lora_env.custom_model import actions_of
from lora_env.errors import check_whole

_ELITE = 2  # the best allocations, which pass to the next generation unchanged
_TOURNAMENT = 4


def genetic(
    scenario: Scenario,
    seed: int = 0,
    *,
    population: int = 50,
    generations: int = 2000,
    mutations: float = 2.0,
) -> Allocation:
    """Evolve allocations by tournament selection, uniform crossover and random mutation.

    Each device has two genes: its action, and a random key. The order of the keys divides the
    devices evenly among the channels, so that every child keeps to the quota.

    Args:
        scenario: The network, under any model.
        seed: Seeds all random choices.
        population: The number of allocations in each generation.
        generations: The number of generations.
        mutations: The mean number of a child's devices whose genes are resampled.

    Returns:
        The best allocation of the last generation.
    """
    size = check_whole("population", population, _ELITE + 1, 10**4)
    rng = np.random.default_rng(check_whole("seed", seed, 0))
    actions = actions_of(scenario)
    settings = scenario.settings
    chance = finite_copy("mutations", mutations) / settings.devices

    def allocation_of(genes: FloatArray) -> Allocation:
        channel = genes[0].argsort().argsort() * settings.groups // settings.devices
        values = actions.values((genes[1] * len(actions.numbers)).astype(np.int64))
        values["sf"] = np.where(
            values["sf"] > scenario.max_sf, actions.columns["sf"].min(), values["sf"]
        )
        return Allocation(**{"channel": channel} | values)

    def fitness_of(members: FloatArray) -> FloatArray:
        return np.array([evaluate(scenario, allocation_of(genes)).served_ee for genes in members])

    members = rng.random((size, 2, settings.devices))  # [member, gene, device]
    fitness = fitness_of(members)
    for _ in range(check_whole("generations", generations, 0, 10**7)):
        order = np.argsort(-fitness, kind="stable")
        winners = order[rng.integers(size, size=(2, size - _ELITE, _TOURNAMENT)).min(axis=2)]
        crossover, mutation = rng.random((2, size - _ELITE, 1, settings.devices))
        children = np.where(crossover < 0.5, *members[winners])
        # A mutation changes either the channel or the action.
        mutated = (mutation < chance) & (
            rng.integers(2, size=mutation.shape) == np.arange(2)[:, None]
        )
        children[mutated] = rng.random(mutated.sum())
        members = np.concatenate([members[order[:_ELITE]], children])
        fitness = np.concatenate([fitness[order[:_ELITE]], fitness_of(children)])
    return allocation_of(members[fitness.argmax()])
