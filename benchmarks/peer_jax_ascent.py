"""The CRM ascent in JAX and Diffrax. ``peer_jax`` runs this script in the peer's environment."""

import sys
import time

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)

START_HEIGHT = 1e-5
STEEPEST = 1e6  # in |∂S|² over the largest rate; the weight falls as its inverse


def make_ascent(task):
    size, m, cosh, sinh, flavors = task["model"]
    size, rates, basis = int(size), task["rates"], task["basis"]
    n = 4 * size**2
    clocks = np.arange(np.log(n / 2) - 2.5 - 32 / n, np.log(100), 0.2 / size)  # log(S_R − S₀)

    def matrices(z):
        a, b, alpha, beta = z.reshape(4, size, size)
        even, odd = 1j * cosh * a + sinh * alpha, -cosh * b + 1j * sinh * beta
        x, y = even + odd, (even - odd).T
        return x, y, m**2 * jnp.eye(size) - x @ y

    def gradient(z):
        x, y, operator = matrices(z)
        g = jnp.linalg.inv(operator)
        even, odd = (y @ g).T + g @ x, (y @ g).T - g @ x
        force = jnp.stack([1j * cosh * even, -cosh * odd, sinh * even, 1j * sinh * odd])
        return 2 * size * z + flavors * force.ravel()

    # Diffrax's support of complex states is experimental, so they are held as two real parts.
    def pack(table):
        return jnp.stack([table.real, table.imag])

    def field(clock, state, _):
        table = state[0] + 1j * state[1]  # z, and then the transported vectors, as rows
        slope, hessian_product = jax.linearize(gradient, table[0])
        change = jnp.vstack([slope, jax.vmap(hessian_product)(table[1:])]).conj()
        return pack(change) * (jnp.exp(clock) / jnp.vdot(slope, slope).real)

    def node(clock, state, _):
        """log of det V exp(−S_R) dt/dτ, the residual phase and the condensate."""
        table = state[0] + 1j * state[1]
        z, slope = table[0], gradient(table[0])
        operator = matrices(z)[2]
        height = size * jnp.sum(z**2).real - flavors * jnp.linalg.slogdet(operator / m**2)[1]
        phase, log_det = jnp.linalg.slogdet(table[1:])
        condensate = 2 * m * flavors / size * jnp.trace(jnp.linalg.inv(operator))
        log_term = log_det - height + clock - jnp.log(jnp.vdot(slope, slope).real)
        return log_term, phase, condensate

    def died(t, y, args, **_):
        """So close to a zero of the determinant that no weight is left."""
        slope = gradient(y[0, 0] + 1j * y[1, 0])
        return jnp.vdot(slope, slope).real > STEEPEST * rates.max()

    def ascent(direction, tolerance):
        direction = direction / jnp.linalg.norm(direction)

        def newton(_, t):
            terms = rates * direction**2 * jnp.exp(2 * rates * t) / (2 * START_HEIGHT)
            return t - jnp.log(terms.sum()) * terms.sum() / jnp.sum(2 * rates * terms)

        t0 = jax.lax.fori_loop(0, 10, newton, 0.0)
        shift = basis @ (direction * jnp.exp(rates * t0))
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(field),
            diffrax.Tsit5(),
            np.log(START_HEIGHT),
            clocks[-1],
            0.3,
            pack(jnp.vstack([shift, basis.T])),
            saveat=diffrax.SaveAt(ts=clocks),
            stepsize_controller=diffrax.PIDController(
                tolerance, tolerance * 1e-3, pcoeff=0.3, icoeff=0.4
            ),
            event=diffrax.Event(died),
            adjoint=diffrax.ForwardMode(),
            max_steps=1000,
            throw=False,
        )
        log_terms, phases, values = jax.vmap(node, (0, 0, None))(clocks, solution.ys, None)
        reached = jnp.isfinite(log_terms)
        log_terms = jnp.where(reached, log_terms, -jnp.inf)
        total = jax.nn.logsumexp(log_terms)
        terms = jnp.exp(log_terms - total)[:, None] * jnp.stack([phases, phases * values], 1)
        border = jnp.log(2 * rates @ direction**2) + rates.sum() * t0
        averages = jnp.where(reached[:, None], terms, 0).sum(axis=0)
        return total + border + np.log(clocks[1] - clocks[0]), averages

    return ascent


def main(task_file, answer_file):
    task = dict(np.load(task_file))
    ascents, directions = jax.jit(jax.vmap(make_ascent(task), (0, None))), task["directions"]

    def follow(tolerance, batch):
        parts = [
            ascents(some, tolerance) for some in np.split(directions, len(directions) // batch)
        ]
        return [np.concatenate(column) for column in zip(*parts, strict=True)]

    def seconds(tolerance, batch):
        started = time.process_time()
        follow(tolerance, batch)
        return (time.process_time() - started) / len(directions)

    for tolerance in 10 ** -np.arange(4, 9.1, 0.5):
        log_weight, averages = follow(tolerance, len(directions))
        errors = [
            log_weight - task["log_weight"],
            averages[:, 0] - task["averages"][:, 0],
            averages[:, 1] / task["averages"][:, 1] - 1,
        ]
        if np.abs(errors).max() < task["accuracy"]:
            break
    best, batch = min(
        (min(seconds(tolerance, batch) for _ in range(4)), batch) for batch in (2, len(directions))
    )
    np.savez(
        answer_file,
        seconds=best,
        log_weight=log_weight,
        averages=averages,
        settings=f"tolerance {tolerance:.0e}, batches of {batch}",
        versions=f"JAX {jax.__version__} with Diffrax {diffrax.__version__}",
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
