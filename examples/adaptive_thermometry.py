"""Measure, fit, plan, and measure again, to learn the temperature of a simulated mode."""

import bayesqns as bq

truth = bq.noise.BosonMode(g="976.56 rad/us", omega="3.068 rad/ns", temperature="124.3 mK", modulation="4.091 rad/ns")
mode = bq.read_model("two-mode-thermometry").noise[0]


def measure(plan, seed):
    """In the lab, this is where the pulses are played."""
    return bq.simulate(truth, plan, seed=seed)


posterior = bq.fit(measure(bq.protocol("low-branching", "1536 ps", windows=8, shots=400), seed=0), mode)
for step, shots in enumerate([60_000, 200_000], 1):
    proposal = bq.plan(posterior, shots=shots, about="slow.temperature", max_pulses=15, seed=step)
    posterior = posterior.update(measure(proposal.table, seed=step))
    found, (before, forecast) = posterior.parameters["slow.temperature"], proposal.forecast["slow.temperature"]
    print(
        f"{posterior.table.shots.sum():7} shots: T = {1e3 * found['mean']:.1f} mK, sd {1e3 * found['sd']:.1f}", end=" "
    )
    print(f"(it was {1e3 * before:.1f}, and {1e3 * forecast:.1f} was forecast)")
posterior.plot_parameters().savefig("adaptive_thermometry.png", dpi=120)
