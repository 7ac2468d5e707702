"""State constraints, as rows that are linear in the positions of the nodes and grippers."""

from cord_sls_mpc.constraints.constraint import Constraint, ConstraintSet, Rows, RowSet
from cord_sls_mpc.constraints.custom import Custom, StateFunction
from cord_sls_mpc.constraints.from_task import task_constraints

__all__ = [
    "Constraint",
    "ConstraintSet",
    "Custom",
    "RowSet",
    "Rows",
    "StateFunction",
    "task_constraints",
]
