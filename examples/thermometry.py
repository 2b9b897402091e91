"""The paper's Example 2, simulated: two thermal modes, from coarse and fine runs in one fit."""

import bayesqns as bq

slow = bq.noise.BosonMode(g="976.56 rad/us", omega="3.068 rad/ns", temperature="124.3 mK", modulation="4.091 rad/ns")
fast = bq.noise.BosonMode(g="345.27 rad/us", omega="184.1 rad/ns", temperature="3.726 K", modulation="30.68 rad/ns")
plan = bq.protocol("low-branching", ["1536 ps", "256 ps", "64 ps"], windows=8)

posterior = bq.fit(bq.simulate(slow + fast, plan, shots=100_000), "two-mode-thermometry")
print(posterior)
posterior.plot_correlation().savefig("thermometry.png", dpi=120)
