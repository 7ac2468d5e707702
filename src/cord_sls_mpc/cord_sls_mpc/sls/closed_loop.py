"""A system under its feedback law: responses, tubes, and the law itself.

The law sees disturbances d_j. With state feedback they are the process errors E w_j, and with
output feedback the observer's corrections L_j (C ε_j + F e_j). A row's worst case is the sum of the
norms of its responses to every channel at every step. Rows are swept backwards, so Φ is never
formed.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jaxtyping import Array, Float, Int

from cord_sls_mpc.kernels.dense import column_sums, product, transposed_product
from cord_sls_mpc.sls.feedback import Feedback
from cord_sls_mpc.sls.noise import Noise, realise, scale_rows
from cord_sls_mpc.sls.observer import Observer
from cord_sls_mpc.sls.system import Inputs, States, System

SKETCH_RISK = 1e-6
"""The chance, over the draw of the sketch, that its bound on a given row is too small."""
MINOR_WEIGHT = 0.25
"""In a sketch, of each further channel of a step beside the first, which is usually the largest."""


class Excitation(NamedTuple):
    start: Float[Array, "n columns"]
    kicks: States
    seen: States
    """The d_j."""


class LawState(NamedTuple):
    """The law's memory, in deviations from the nominal trajectory."""

    step: Int[Array, ""]
    estimate: Float[Array, " n"]
    inputs: Float[Array, "N m"]


class ClosedLoop(NamedTuple):
    system: System
    feedback: Feedback
    noise: Noise
    observer: Observer | None

    @property
    def horizon(self) -> int:
        return len(self.feedback.gate)

    def state_responses(self, rows: States) -> Noise:
        """The responses of the rows Σ_k c_k·x_k: Φˣʷ E and Φˣᵉ F, multiplied by c."""
        return self._responses(self.feedback.close_loop(self.system.pull_back(rows)), rows)

    def input_responses(self) -> Noise:
        """Φᵘʷ E and Φᵘᵉ F, with a column for each input at each step."""
        gains = self.feedback.dense()
        return self._responses(gains, jnp.zeros_like(gains))

    def _responses(self, to_seen: States, rows: States) -> Noise:
        if self.observer is None:
            return Noise((), tuple(scale_rows(g, to_seen) for g in self.noise.process), ())
        gains, output, errors = self.observer
        to_innovations = transposed_product(gains, to_seen)
        to_errors = transposed_product(output, to_innovations)
        to_start, to_kicks, _ = errors.pull_back(rows.at[:-1].add(to_errors[1:]))
        sources = (
            (to_start + to_errors[0])[None],
            to_kicks,
            to_innovations - transposed_product(gains, to_kicks),
        )
        return Noise(
            *(
                tuple(scale_rows(channel, source) for channel in channels)
                for channels, source in zip(self.noise, sources, strict=True)
            )
        )

    def excite(self, draws: Noise) -> Excitation:
        """What the channels' values `draws` feed into the loop, one case in each column."""
        kicks = realise(self.noise.process, draws.process)
        if self.observer is None:
            return Excitation(jnp.zeros_like(kicks[0]), kicks, kicks)
        gains, output, errors = self.observer
        start = realise(self.noise.initial, draws.initial)[0]
        misread = product(gains, realise(self.noise.measurement, draws.measurement))
        error = errors.propagate(start, kicks[:, :0], kicks - misread)
        errors_seen = product(output, jnp.concatenate([start[None], error[:-1]]))
        seen = product(gains, errors_seen) + misread
        return Excitation(start, kicks, seen)

    def inputs(self, excitation: Excitation) -> Inputs:
        stacked = self.feedback.inputs(excitation.seen)
        return stacked.reshape(self.horizon, self.system.input_size, -1)

    def states(self, excitation: Excitation) -> States:
        return self.system.propagate(excitation.start, self.inputs(excitation), excitation.kicks)

    def sketch(self, columns: int) -> Excitation:
        """Gaussian errors, for `sketched_width`. They do not depend on the feedback."""
        rng = np.random.default_rng(0)
        draws = jax.tree.map(
            lambda g, weight: rng.standard_normal((len(g), g.shape[-1], columns)) / np.sqrt(weight),
            self.noise,
            self._weights(),
        )
        return self.excite(draws)

    def sketched_width(self, samples: Float[Array, "N rows columns"]) -> tuple[Array, float]:
        """From rows' values on a sketch: about their half-widths, and a factor that makes a bound.

        The values are Gaussian with variance Σ ‖response‖² / w, so their sum of squares is χ², and
        for any weights w the sum of the norms is at most √(Σ w) times the root of that variance.
        """
        horizon, _, columns = samples.shape
        initial, process, measurement = self._weights()
        terms = sum(initial) + sum(process + measurement) * np.arange(1, horizon + 1)
        factor = np.sqrt(columns / (2 * scipy.special.gammaincinv(columns / 2, SKETCH_RISK)))
        return jnp.sqrt(terms[:, None] * jnp.mean(samples**2, axis=-1)), float(factor)

    def _weights(self) -> Any:
        initial, process, measurement = map(len, self.noise)
        minor = (MINOR_WEIGHT,)
        weights = (1.0,) * initial, (1.0, *minor * (process - 1)), minor * measurement
        return Noise._make(weights)

    def start_law(self) -> LawState:
        inputs = jnp.zeros((self.horizon, self.system.input_size))
        return LawState(jnp.array(0), jnp.zeros(self.system.size), inputs)

    def advance_law(self, law: LawState, applied: Array, observed: Array) -> LawState:
        """Take in the input applied at `law.step`, and the state or measurement that followed."""
        stage = self.system.stage(law.step)
        predicted = stage.push(law.estimate[:, None], applied[:, None])[:, 0]
        if self.observer is None:
            seen = observed - predicted
        else:
            seen = self.observer.gains[law.step] @ (observed - self.observer.output @ law.estimate)
        inputs = law.inputs + self.feedback.react(law.step, seen).reshape(law.inputs.shape)
        return LawState(law.step + 1, predicted + seen, inputs)


def half_widths(responses: Noise) -> Float[Array, " columns"]:
    norms = [jnp.sqrt(column_sums(part**2)).sum(0) for part in jax.tree.leaves(responses)]
    return sum(norms[1:], norms[0])


def worst_case(responses: Noise) -> Noise:
    """The channels' values that drive each row to its half-width."""
    return jax.tree.map(
        lambda part: part / (jnp.linalg.norm(part, axis=1, keepdims=True) + 1e-300), responses
    )
