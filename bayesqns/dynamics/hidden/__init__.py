"""Slow noise under any pulses, by carrying the qubit's state for each hidden state of the noise.

With r_s the Bloch vector in the shots whose noise is in the state s,

    dr_s/dt = (rotation by the drive and by B in state s) r_s + relaxation + jumps between the states,

and the sum over s is the exact average. Noise without such states is added at second order. This goes beyond
the paper's series, which it sums to all orders in the slow noise.

    roles                  how each component is treated, and the joint hidden state
    program                sequences as products of a few steps of constant drive
    propagation            the equation above, solved step by step
    fast, following        the noise without hidden states
    planning               which rows need the states; `resolving` finds how many, and `grouping` joins like rows
"""
