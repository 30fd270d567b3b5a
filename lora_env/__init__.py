"""A LoRa network as a multi-agent environment. The names in `__all__` are the public interface."""

from lora_env.adapters.registry import register as _register
from lora_env.adapters.viewer import forget_unusable_backend as _forget_unusable_backend
from lora_env.errors import InputError, ModelRangeWarning, SettingsWarning
from lora_env.files.saving import save_scenario
from lora_env.files.scenario_file import load_scenario
from lora_env.kernels.simulator import Simulation, simulate
from lora_env.live.acks import device_features
from lora_env.live.batch import live_batch_env
from lora_env.live.env import live_aec_env, live_env
from lora_env.live.observation import live_features
from lora_env.matching import Matching, match_channels
from lora_env.metrics import Metrics, evaluate, upper_bound
from lora_env.network.allocation import Allocation
from lora_env.network.scenario import Scenario
from lora_env.network.settings import Settings
from lora_env.paper import PaperModel
from lora_env.static.batch import StepMetrics, batch_env
from lora_env.static.env import env, parallel_env

__all__ = [
    "Allocation",
    "InputError",
    "Matching",
    "Metrics",
    "ModelRangeWarning",
    "PaperModel",
    "Scenario",
    "Settings",
    "SettingsWarning",
    "Simulation",
    "StepMetrics",
    "batch_env",
    "device_features",
    "env",
    "evaluate",
    "live_aec_env",
    "live_batch_env",
    "live_env",
    "live_features",
    "load_scenario",
    "match_channels",
    "parallel_env",
    "save_scenario",
    "simulate",
    "upper_bound",
]

_register()
_forget_unusable_backend()
