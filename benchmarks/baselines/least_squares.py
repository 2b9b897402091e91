"""What a lab runs on one Ramsey curve: a damped cosine by least squares, and a picture.

python least_squares.py TABLE, for a CSV file whose first column is the time, and that has a column `signal`.
"""

import io
import sys

import numpy as np
from matplotlib.figure import Figure
from scipy import optimize


def damped_cosine(x, level, height, rate, cycles, phase):
    return level + height * np.exp(-rate * x) * np.cos(2 * np.pi * cycles * x + phase)


table = np.genfromtxt(sys.argv[1], delimiter=",", names=True)
times, signal = table[table.dtype.names[0]], table["signal"]
x, y = times / times[-1], (signal - signal.mean()) / np.ptp(signal)
cycles = np.abs(np.fft.rfft(y)).argmax() / (len(x) * (x[1] - x[0]))
found, covariance = optimize.curve_fit(damped_cosine, x, y, [0, y[0], 2, cycles, 0], maxfev=20_000)

figure = Figure()
axes = figure.add_subplot()
axes.plot(x, y, "o")
axes.plot(x, damped_cosine(x, *found))
figure.savefig(io.BytesIO())
print(found, np.diag(covariance) ** 0.5)
