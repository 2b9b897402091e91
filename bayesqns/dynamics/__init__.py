"""From a model and a table of experiments to expectation values.

Where the formulas are:

    forward             the expectation value E[O(T)] of each row, and the choice among the methods
    overlap_integrals   I = F S F^T, through which every bath acts
    spectra             the control-adapted and the standard spectra S of a bath in a frame
    generator           the second-order generator K of the noise, from I
    expansions          the Dyson and cumulant expansions; `higher_order` has their third and fourth orders
    exact               the sum over paths, for dephasing under instantaneous pulses
    hidden              slow noise as a hidden state, under any pulses
    trajectories        averages over sampled noise, which check the others
    readout             from an expectation value to the recorded signal
"""
