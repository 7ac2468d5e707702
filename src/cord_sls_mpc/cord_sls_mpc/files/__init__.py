"""Task files in, result files out."""

from cord_sls_mpc.files.errors import InputError
from cord_sls_mpc.files.loader import builtin_tasks, load_task
from cord_sls_mpc.files.results import save_run, save_verification

__all__ = ["InputError", "builtin_tasks", "load_task", "save_run", "save_verification"]
