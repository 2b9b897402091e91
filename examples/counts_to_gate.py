"""From simulated counts to a gate that a waveform generator can play, assuming no shape for the noise."""

import bayesqns as bq
from bayesqns.noise import Lorentzian, Quasistatic

truth = Lorentzian(2.4e4, "63 us") + Lorentzian(1.6e4, "0.8 s", 6e5) + Quasistatic(0.033, couples="control")
counts = bq.simulate(truth, bq.protocol("finite-pulse", "10 us"), shots=10_000)

posterior = bq.fit(counts, "pulse-frame")
gate = bq.design_gate(posterior, "x:45", pulses=2, pulse_width="5 us", pulse_shape="gaussian", pulse_sigma="1 us")
print(gate)
print(f"Its cost under the true noise: {gate.cost_under(truth)[0]:.3e}")

gate.waveform().to_csv("gate.csv", index=False)
gate.plot().savefig("gate.png", dpi=120)
