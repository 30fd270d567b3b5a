"""RLlib's wrapper and checker. Ray itself is never started: it queries cloud metadata addresses."""

import pytest

from lora_env import parallel_env


@pytest.mark.integration
def test_rllibs_checker_accepts_the_wrapped_environment():
    import ray
    from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
    from ray.rllib.utils.pre_checks.env import check_multiagent_environments

    env = ParallelPettingZooEnv(parallel_env("tiny", max_cycles=2))
    check_multiagent_environments(env)
    observations, _ = env.reset(seed=0)
    ends = [env.step(dict.fromkeys(observations, 59))[3]["__all__"] for _ in range(2)]
    assert ends == [False, True]
    assert not ray.is_initialized()
