"""The paper's Example 2, simulated: two thermal modes, from coarse and fine runs in one fit."""

import pandas as pd

import bayesqns as bq

slow = bq.noise.BosonMode(g="976.56 rad/us", omega="3.068 rad/ns", temperature="124.3 mK", modulation="4.091 rad/ns")
fast = bq.noise.BosonMode(g="345.27 rad/us", omega="184.1 rad/ns", temperature="3.726 K", modulation="30.68 rad/ns")
# Walsh sequences at uneven times see the fast mode without aliasing; the protocol's phases give the temperature.
walsh = pd.DataFrame({"sequence": "walsh", "n_pulses": range(16)})
plan = [walsh.assign(**{"time [ps]": t}) for t in (16, 130, 256, 384)] + [bq.protocol("low-branching", "1536 ps")]

posterior = bq.fit(bq.simulate(slow + fast, plan, shots=100_000), "two-mode-thermometry")
print(posterior)
posterior.plot_correlation().savefig("thermometry.png", dpi=120)
