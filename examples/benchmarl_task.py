"""Both games as a BenchMARL task, trained with IPPO, MAPPO or IQL.

BenchMARL needs an older TorchRL, so it takes its own environment: `make test-benchmarl` builds one.
"""

import tempfile

from benchmarl.algorithms import algorithm_config_registry
from benchmarl.environments import PettingZooClass
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import MlpConfig
from scoring import make_batch, parse, report
from tensordict import TensorDict
from torchrl.envs import ExplorationType, set_exploration_type

from agents.torchrl import BatchedEnv

flags = parse(__doc__, {"static": 40, "live": 60}, ["ippo", "iql", "mappo"])
COPIES = 8
STEPS = 30 * COPIES  # in an iteration


class LoraTask(PettingZooClass):
    def get_env_fun(self, num_envs, continuous_actions, seed, device):
        return lambda: BatchedEnv(make_batch(flags.live, num_envs), seed=seed)

    def supports_continuous_actions(self):
        return False

    def supports_discrete_actions(self):
        return True

    def observation_spec(self, env):
        return env.full_observation_spec_unbatched

    def action_spec(self, env):
        return env.full_action_spec_unbatched

    @staticmethod
    def env_name():
        return "lora_env"


algorithm = algorithm_config_registry[flags.algorithm].get_from_yaml()
model, config = MlpConfig.get_from_yaml(), ExperimentConfig.get_from_yaml()
model.num_cells = [64, 64]
config.max_n_frames, config.gamma, config.lr = STEPS * flags.iterations, 0.3 * flags.live, 3e-3
config.share_policy_params = flags.live  # in the static game, each agent has one answer of its own
config.on_policy_collected_frames_per_batch = config.off_policy_collected_frames_per_batch = STEPS
config.on_policy_n_envs_per_worker = config.off_policy_n_envs_per_worker = COPIES
config.on_policy_minibatch_size, config.on_policy_n_minibatch_iters = STEPS // 4, 3
config.off_policy_train_batch_size, config.off_policy_n_optimizer_steps = 32, 30
config.off_policy_memory_size = 20 * STEPS
config.exploration_eps_init, config.exploration_eps_end = 1.0, 0.05
config.evaluation, config.render, config.loggers, config.create_json = False, False, [], False
if flags.algorithm != "iql":
    algorithm.share_param_critic, algorithm.entropy_coef = flags.live, 0.01

with tempfile.TemporaryDirectory() as config.save_folder:
    experiment = Experiment(LoraTask(flags.game, {"max_cycles": 30}), algorithm, model, 0, config)
    experiment.run()


def act(observations):
    by_agent = TensorDict({"observation": observations}, observations.shape[:2])
    with set_exploration_type(ExplorationType.DETERMINISTIC):
        return experiment.policy(TensorDict({"node": by_agent}, len(observations)))[
            "node", "action"
        ]


report(flags.live, act)
