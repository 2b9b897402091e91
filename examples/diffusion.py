"""The paper's Example 1, simulated: a diffusion constant and a modulation frequency from 16 Walsh sequences."""

import numpy as np
from matplotlib import pyplot

import bayesqns as bq

model = bq.read_model("modulated-diffusion")
truth = model.bind({"diffusion.D": 2.3e-9, "diffusion.nu": 60 * np.pi})
data = bq.simulate(truth, {"sequence": "walsh", "n_pulses": range(16), "time [ms]": 40}, shots=10_000)

posterior = bq.fit(data, model)
print(posterior)
weak = bq.fit(data, model, method="dyson2", quick=True)
print(f"The paper's second-order formula gives D = {weak.parameters['diffusion.D']['mean']:.3g} m^2/s.")

posterior.plot_correlation().savefig("diffusion.png", dpi=120)
pyplot.close()
