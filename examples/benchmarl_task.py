"""The environment as a BenchMARL task, trained with MAPPO or QMIX.

BenchMARL needs an older TorchRL, so it takes its own environment: `make test-benchmarl` builds one.
"""

import argparse
import tempfile

import torch
from benchmarl.algorithms import MappoConfig, QmixConfig
from benchmarl.environments import PettingZooClass
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import MlpConfig
from torchrl.envs import ExplorationType, PettingZooWrapper, set_exploration_type

from lora_env import parallel_env


class LoraTask(PettingZooClass):
    def get_env_fun(self, num_envs, continuous_actions, seed, device):
        options = {"categorical_actions": True, "return_state": True, "seed": seed}
        return lambda: PettingZooWrapper(parallel_env(**self.config), device=device, **options)

    def supports_continuous_actions(self):
        return False

    def supports_discrete_actions(self):
        return True

    @staticmethod
    def env_name():
        return "lora_env"


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--algorithm", choices=["mappo", "qmix"], default="mappo", help="the learner")
parser.add_argument("--iterations", type=int, default=20, help="rounds of 120 steps")
flags = parser.parse_args()
torch.set_num_threads(1)

task = LoraTask("paper", {"scenario": "paper", "channel": 0, "max_cycles": 30})
algorithm = {"mappo": MappoConfig, "qmix": QmixConfig}[flags.algorithm].get_from_yaml()
model, config = MlpConfig.get_from_yaml(), ExperimentConfig.get_from_yaml()
model.num_cells = [64, 64]
config.max_n_frames, config.gamma, config.lr = 120 * flags.iterations, 0.0, 3e-3
config.on_policy_collected_frames_per_batch = config.off_policy_collected_frames_per_batch = 120
config.on_policy_n_envs_per_worker = config.off_policy_n_envs_per_worker = 1
config.on_policy_minibatch_size, config.on_policy_n_minibatch_iters = 30, 4
config.off_policy_train_batch_size, config.off_policy_n_optimizer_steps = 32, 16
config.off_policy_memory_size = 5000
config.evaluation, config.render, config.loggers, config.create_json = False, False, [], False

with tempfile.TemporaryDirectory() as config.save_folder:
    experiment = Experiment(task, algorithm, model, seed=0, config=config)
    experiment.run()

lora = parallel_env(**task.config)
with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
    PettingZooWrapper(lora, categorical_actions=True).rollout(lora.max_cycles, experiment.policy)
print(f"served: {lora.metrics.served_share:.1%}")
print(f"share of bound: {lora.metrics.served_ee / lora.upper_bound:.3f}")
