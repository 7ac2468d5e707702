"""Robust model predictive control of rope and cloth by system level synthesis."""

from cord_sls_mpc.record import Action, Run, Status, Verification
from cord_sls_mpc.task import Limits, Score, Settings, Task, Uncertainty
