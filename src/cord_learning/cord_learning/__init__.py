"""Policies learned through the simulator, and sampling baselines.

Importing this registers the Gymnasium environments.
"""

from cord_learning import environments
from cord_learning.controllers import Unfiltered
from cord_learning.environments import TaskEnv, TaskVectorEnv
from cord_learning.mppi import MPPI
from cord_learning.policy import Policy
from cord_learning.policy_file import load_policy, save_policy
from cord_learning.training import Recipe, train
from cord_learning.variation import Variation

environments.register()

__all__ = [
    "MPPI",
    "Policy",
    "Recipe",
    "TaskEnv",
    "TaskVectorEnv",
    "Unfiltered",
    "Variation",
    "load_policy",
    "save_policy",
    "train",
]
