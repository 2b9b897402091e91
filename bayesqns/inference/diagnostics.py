"""Summaries of draws, with rank-normalised split R-hat and effective sample sizes, as ArviZ defines them."""

import numpy as np
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy import special

MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_DIVERGENT = 0.005


def summarise(draws: np.ndarray) -> dict[str, np.ndarray]:
    """The mean, sd and quantiles over the first axis."""
    q05, q50, q95 = np.quantile(draws, [0.05, 0.5, 0.95], axis=0)
    return {"mean": draws.mean(axis=0), "sd": draws.std(axis=0), "q05": q05, "q50": q50, "q95": q95}


def summary_of(draws: np.ndarray) -> dict[str, float]:
    """`summarise` for the draws of one number."""
    return {key: float(value) for key, value in summarise(draws).items()}


def flatten(draws: dict[str, np.ndarray]) -> tuple[list[str], np.ndarray]:
    """The names of all scalars, such as `bath.values[3]`, and their draws [chain, draw, scalar]."""
    names = [
        name + (f"[{','.join(map(str, index))}]" if index else "")
        for name, values in draws.items()
        for index in np.ndindex(values.shape[2:])
    ]
    return names, np.concatenate([values.reshape(*values.shape[:2], -1) for values in draws.values()], axis=2)


def diagnose(draws: np.ndarray) -> dict[str, np.ndarray]:
    """`r_hat`, `ess_bulk` and `ess_tail` of draws [chain, draw, scalar]."""
    if draws.shape[2] > 256:
        parts = [diagnose(part) for part in np.array_split(draws, -(-draws.shape[2] // 256), axis=2)]
        return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    half = draws.shape[1] // 2
    split = np.concatenate([draws[:, :half], draws[:, half : 2 * half]])
    scores, folded = _scores(split), _scores(np.abs(split - np.median(split, axis=(0, 1))))
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "r_hat": np.nan_to_num(np.maximum(gelman_rubin(scores), gelman_rubin(folded)), nan=99.0, posinf=99.0),
            "ess_bulk": _ess(scores),
            "ess_tail": np.minimum(*(_ess(1.0 * (scores < special.ndtri(q))) for q in (0.05, 0.95))),
        }


def shortcomings(names: list[str], diagnostics: dict[str, np.ndarray], diverging: np.ndarray) -> list[str]:
    """Why the chains do not count as converged; nothing if they do."""
    found = []
    if not diagnostics["r_hat"].max() <= MAX_R_HAT:
        found.append(f"R-hat is {diagnostics['r_hat'].max():.3f} for {names[diagnostics['r_hat'].argmax()]}")
    for key, least in (("ess_bulk", MIN_ESS), ("ess_tail", MIN_ESS / 2)):
        if not diagnostics[key].min() >= least:
            found.append(f"{key} is {diagnostics[key].min():.0f} for {names[diagnostics[key].argmin()]}")
    if diverging.mean() > MAX_DIVERGENT:
        found.append(f"{diverging.sum()} of {diverging.size} transitions diverged")
    return found


def _scores(draws: np.ndarray) -> np.ndarray:
    flat = draws.reshape(-1, draws.shape[2])
    ranks = np.argsort(np.argsort(flat, axis=0, kind="stable"), axis=0) + 1
    return special.ndtri((ranks - 3 / 8) / (len(flat) + 1 / 4)).reshape(draws.shape)


def _ess(draws: np.ndarray) -> np.ndarray:
    total = draws.shape[0] * draws.shape[1]
    size = np.nan_to_num(effective_sample_size(draws), nan=1.0)
    return np.where(size < 0, total * np.log10(total), np.minimum(size, total * np.log10(total)))
