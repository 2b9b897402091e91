"""A result in a lab's words, for the terminal, the report and the overview alike."""

from typing import Any

from bayesqns.inference.coherence import dimension_of
from bayesqns.units import FREQUENCY, NUMBER, Dimension, readable

HEADINGS = ("coherence", "mean ± sd", "90% interval", "stretch")

# An interval whose ends differ by more than this ratio is too lopsided for a mean and an sd.
_LOPSIDED = 2.0
_COUNTS = {"1": "one frequency", "2": "two frequencies", "3": "three frequencies"}


def title_of(name: str) -> str:
    """An entry of `coherence` as people write it."""
    return name.replace("_star", "*").replace("_", " ")


def interval(found: dict[str, float], dimension: Dimension) -> str:
    """The 90% interval, with digits enough to tell its ends apart."""
    digits = 3
    while digits < 12 and abs(found["q50"]) > 10 ** (digits - 1.7) * found["sd"] > 0:
        digits += 1
    return " to ".join(readable(found[key], dimension, digits=digits) for key in ("q05", "q95"))


def value_of(name: str, answers: dict[str, Any]) -> str:
    """An entry of `coherence`: as a bound if the rows end long before it, and as a median if it is lopsided."""
    found, dimension = answers["coherence"][name], dimension_of(name)
    if name in answers["lower_bounds"]:
        return f"at least {readable(answers['lower_bounds'][name], dimension, digits=3)}"
    if found["q95"] > _LOPSIDED * found["q05"]:
        return f"about {readable(found['q50'], dimension, digits=3)}"
    return readable(found["mean"], dimension, found["sd"])


def coherence_rows(answers: dict[str, Any]) -> list[tuple[str, ...]]:
    """One row under `HEADINGS` for each time and frequency."""
    rows = list[tuple[str, ...]]()
    for name, found in answers["coherence"].items():
        if not name.endswith("_stretch"):
            stretch = answers["coherence"].get(f"{name}_stretch")
            shape = "" if stretch is None else readable(stretch["mean"], NUMBER, max(stretch["sd"], 0.0), digits=3)
            shape = f"{stretch['mean']:.2f}" if stretch and stretch["sd"] < 1e-3 else shape
            rows.append((title_of(name), value_of(name, answers), interval(found, dimension_of(name)), shape))
    return rows


def sentences(answers: dict[str, Any]) -> list[str]:
    """What was found of beats and lines, and where the drive should go."""
    found = [_beat(answers["beat"])] if answers["beat"] else []
    for line in answers["lines"]:
        omega, width, sigma = (_frequency(line[key]) for key in ("omega", "width", "sigma"))
        found.append(f"A narrow line at {omega} ({_chance(line['probability'])}), of width {width} and sigma {sigma}.")
    moves = [_move(answer["shift"]) for answer in answers["drive_shift"]]
    if len(moves) == 1:
        found.append(f"To bring the drive onto the qubit, {moves[0]}.")
    elif moves:
        listed = ", or ".join(f"{move} (weight {a['weight']:.2f})" for move, a in zip(moves, answers["drive_shift"]))
        found.append(f"To bring the drive onto the qubit, {listed}.")
    return found


def _beat(beat: dict[str, Any]) -> str:
    (count, chance), *others = sorted(beat["probabilities"].items(), key=lambda item: -item[1])
    shares = " and ".join(f"{weight['mean']:.0%}" for weight in beat["weights"])
    rivals = "".join(f"; {_COUNTS[other]}, {p:.2f}" for other, p in others if p >= 0.01)
    return f"The qubit has {_COUNTS[count]}{shares and f', with weights of {shares}'} ({_chance(chance)}{rivals})."


def _chance(probability: float) -> str:
    return "probability above 0.99" if probability > 0.99 else f"probability {probability:.2f}"


def _frequency(found: dict[str, float]) -> str:
    return readable(found["mean"], FREQUENCY, found["sd"])


def _move(shift: dict[str, float]) -> str:
    direction = "raise" if shift["mean"] >= 0 else "lower"
    return f"{direction} its frequency by {readable(abs(shift['mean']), FREQUENCY, shift['sd'])}"
