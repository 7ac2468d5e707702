"""The step function: grasp, move the grippers, and solve for the object."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from cord_sim import implicit, newton
from cord_sim.arrays import Nodes, norm, real
from cord_sim.banded import Layout
from cord_sim.bodies.body import Body, Elements
from cord_sim.contact.contacts import Contacts, join
from cord_sim.contact.self_contact import self_contacts
from cord_sim.contact.world import Solid, Table
from cord_sim.grasp import Grasp, Grippers, update_grasp
from cord_sim.points import Points
from cord_sim.problem import Iterate, Problem


class State(NamedTuple):
    nodes: Nodes
    grippers: Grippers
    grasp: Grasp
    lift: Float[Array, " nodes"]
    """How far the friction model floats each sliding node above the table."""


class Command(NamedTuple):
    velocity: Grippers
    close: Bool[Array, " grippers"]


class Smoothing(NamedTuple):
    """Lengths in metres over which derivatives, and only derivatives, are smoothed."""

    contact: float = 0.0
    """ε: force and gap satisfy λ∘c = κ instead of 0, with κ = ε² m/δt²."""
    grasp: float = 0.0
    """κ: a closed, empty gripper at distance d pulls with stiffness D exp(−d/κ)."""


class Step(NamedTuple):
    state: State
    converged: Bool[Array, ""]
    iterations: Int[Array, ""]
    guess: Iterate
    """Pass it to the next step, which then needs fewer iterations."""


class Simulator(eqx.Module):
    """A quasi-static rope or cloth, point grippers, and what the object can touch.

    `reach` is each gripper's radius. `self_friction` is the friction of the object on itself;
    without it the object passes through itself. A solve has converged when Newton's step and the
    contacts' error are below `tolerance` metres.
    """

    body: Body
    time_step: Array = eqx.field(converter=real)
    reach: Array = eqx.field(converter=real)
    table: Table | None = None
    solids: tuple[Solid, ...] = eqx.field(default=(), converter=tuple)
    self_friction: Array | None = eqx.field(
        default=None, converter=lambda value: jax.tree.map(real, value)
    )
    gravity: Array = eqx.field(default=9.81, converter=real)
    tolerance: Array = eqx.field(default=1e-6, converter=real)
    max_iterations: int = eqx.field(default=200, static=True)

    def initial_state(self, nodes: ArrayLike, grippers: ArrayLike) -> State:
        """The state with all grippers open."""
        nodes, grippers = real(nodes), real(grippers).reshape(-1, 3)
        for name, array, count in (
            ("nodes", nodes, self.body.node_count),
            ("grippers", grippers, len(self.reach)),
        ):
            if array.shape != (count, 3):
                raise ValueError(f"{name} must have shape {(count, 3)}, not {array.shape}")
        width = (len(grippers), 1)
        cells = jnp.tile(self.body.cells[0], width)
        grasp = Grasp(jnp.zeros(len(grippers), bool), cells, jnp.zeros(cells.shape))
        return State(nodes, grippers, grasp, jnp.zeros(len(nodes)))

    def cold_guess(self, state: State) -> Iterate:
        """A first guess that knows nothing: the object stays where it is."""
        problem = jax.eval_shape(self.problem, state, state.grippers)
        shapes = (problem.start, problem.elements.stiffness, problem.contacts.normal)
        return Iterate(*(jnp.zeros(leaf.shape) for leaf in shapes))

    @jax.jit
    def step(
        self,
        state: State,
        command: Command,
        guess: Iterate | None = None,
        smoothing: Smoothing | None = None,
    ) -> Step:
        """Advance by one time step. The result does not depend on `smoothing`; its derivative does."""
        state = self.grip(state, command.close)
        anchors = self.move(state.grippers, command.velocity)
        guess = self.cold_guess(state) if guess is None else jax.lax.stop_gradient(guess)

        def advance(extra: Contacts | None) -> Step:
            problem = self.problem(state, anchors, extra)
            solution = self.solve(problem, guess)
            surrogate, smoothed = problem, solution
            if smoothing is not None:
                surrogate = _soften(problem, state, command.close, smoothing.grasp)
                smoothed = self.solve(surrogate, solution.iterate, smoothing.contact)
            displacement = implicit.attach(solution.iterate.displacement, surrogate, smoothed)
            following = State(
                state.nodes + displacement, anchors, state.grasp, self._lift(problem, solution)
            )
            reusable = solution.iterate._replace(force=solution.iterate.force[: len(guess.force)])
            return Step(following, solution.converged, solution.iterations, reusable)

        if self.self_friction is None:
            return advance(None)
        travel = norm(anchors - state.grippers).max(initial=0.0) + self.gravity * self.time_step**2
        extra, near = self_contacts(self.body, state.nodes, self.self_friction, travel)
        # Self-contact couples distant nodes, so only steps that need it give up the narrow band.
        return jax.lax.cond(near, lambda: advance(extra), lambda: advance(None))

    def grip(self, state: State, close: Array) -> State:
        """Close and open the grippers, which happens before they move."""
        resting = state.nodes.at[:, 2].add(-state.lift)
        grasp = update_grasp(state.grasp, self.body, resting, state.grippers, close, self.reach)
        return state._replace(grasp=grasp)

    @property
    def floor(self) -> Array:
        """The lowest that a gripper goes: the height of the object lying on the table."""
        return (
            real(-jnp.inf) if self.table is None else self.table.height + self.body.half_thickness
        )

    def move(self, grippers: Grippers, velocity: Grippers) -> Grippers:
        moved = grippers + self.time_step * velocity
        lowest = jnp.minimum(self.floor, grippers[:, 2])
        return moved.at[:, 2].set(jnp.where(moved[:, 2] < lowest, lowest, moved[:, 2]))

    def problem(self, state: State, anchors: Grippers, extra: Contacts | None = None) -> Problem:
        """The step that takes the grippers to `anchors`, with `extra` contacts between any nodes."""
        body, elements, grasp = self.body, self.body.elements(), state.grasp
        inertia = elements.masses / self.time_step**2
        things = ([] if self.table is None else [self.table]) + list(self.solids)
        groups = [thing.contacts(body, state.nodes) for thing in things]
        contacts = join(groups + ([] if extra is None else [extra]) or [_no_contacts()])
        # A held cell cannot float as sliding requires, so friction would jam it.
        held = jnp.zeros(body.node_count, bool).at[grasp.nodes].max(grasp.holding[:, None])
        members = contacts.points.indices()
        contacts = contacts._replace(
            friction=jnp.where(held[members].any(1), 0.0, contacts.friction)
        )
        fall = -self.gravity * self.time_step**2 * jnp.array([0.0, 0.0, 1.0])
        return Problem(
            body=body,
            elements=elements,
            start=state.nodes,
            inertia=inertia,
            free_fall=jnp.broadcast_to(fall, state.nodes.shape),
            held=grasp.points,
            anchors=anchors,
            grip=_grip_stiffness(elements, inertia) * grasp.holding,
            contacts=contacts,
            contact_inertia=inertia[members[:, 0]],
            layout=Layout(
                body.topology, body.topology.bandwidth if extra is None else body.node_count - 1
            ),
        )

    def solve(self, problem: Problem, guess: Iterate, smoothing: float = 0.0) -> newton.Solution:
        """Solve without derivatives, which `implicit` supplies."""
        missing = len(problem.contacts.gap) - len(guess.force)
        guess = guess._replace(force=jnp.pad(guess.force, ((0, missing), (0, 0))))
        constants = jax.lax.stop_gradient((problem, guess, real(smoothing), self.tolerance))
        return newton.solve(*constants, self.max_iterations)

    def _lift(self, problem: Problem, solution: newton.Solution) -> Array:
        count = self.body.node_count
        if self.table is None:
            return jnp.zeros(count)
        displacement, _, force = solution.iterate
        gap = jax.lax.stop_gradient(problem.contacts.gap[:count]) + displacement[:, 2]
        return jnp.where(force[:count, 2] > 10 * self.tolerance, jnp.maximum(gap, 0.0), 0.0)


def _no_contacts() -> Contacts:
    points = Points(jnp.zeros((0, 1), jnp.int32), jnp.zeros((0, 1)))
    return Contacts(points, jnp.zeros((0, 3)), jnp.zeros(0), jnp.zeros(0))


def _grip_stiffness(elements: Elements, inertia: Array) -> Array:
    """Far above every other stiffness, so that a held point trails its gripper by microns."""
    elastic = elements.stiffness.max() * jnp.square(elements.gradients).max()
    return 1e6 * inertia.mean() + 100 * elastic


def _soften(problem: Problem, state: State, close: Array, width: float) -> Problem:
    """Let closed, empty grippers pull on their nearest point from a distance."""
    distance = norm(problem.held.at(state.nodes) - state.grippers)
    pull = _grip_stiffness(problem.elements, problem.inertia)
    pull *= jnp.exp(-distance / jnp.maximum(width, 1e-20))
    grip = jnp.where(close & ~state.grasp.holding, pull, problem.grip)
    return eqx.tree_at(lambda old: old.grip, problem, grip)
