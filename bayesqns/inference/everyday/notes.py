"""Sentences on what a model that was not given assumes, and on what was not sought."""

from bayesqns.inference.everyday.dephasing import is_everyday
from bayesqns.inference.everyday.family import Choice, Family
from bayesqns.inference.everyday.survey import Survey
from bayesqns.units import FREQUENCY, readable

NOTHING_SOUGHT = "Beats and narrow lines were not sought: that takes Ramsey rows or trains of pi pulses, on one qubit."


def assumptions(family: Family, choice: Choice) -> list[str]:
    """What the family's model with these choices assumes."""
    notes = [_on_the_noise(family, choice)]
    if family.plain.qubit.t1 is None:
        notes.append("No row measures T1, so energy decay counts as dephasing.")
    if choice.warm:
        notes.append(
            "The T1 rows settle short of the calibration in 0, which is taken for an excited population. Multiply "
            "qubit.temperature_per_GHz by the qubit's frequency in GHz. If the calibration was itself left at "
            "that population, the qubit is warmer than this."
        )
    notes.append(_on_the_detuning(family, choice))
    if family.plain.readout.split:
        notes.append("The sequences do not share one scale, by the evidence, so each counts as a curve.")
    if family.table.signal is None:
        notes.append("Each readout error is taken to be between 0 and 0.5.")
    return notes + family.readout_notes


def unsought(survey: Survey, beats_were_weighed: bool) -> list[str]:
    """What the table has rows for, but was not looked for in full."""
    family = survey.family
    notes = []
    if family.is_exposed.any() and not beats_were_weighed:
        notes.append("Beats were not sought: there are too few Ramsey times.")
    if family.is_train.any() and family.line_limit is None:
        notes.append("Narrow lines were not sought: there are too few rows with pulses.")
    if len(survey.selection) < is_everyday(family.table).sum():
        notes.append(f"Beats and narrow lines were sought in {len(survey.selection)} of the rows, taken at random.")
    return notes


def _on_the_noise(family: Family, choice: Choice) -> str:
    spectrum = family.spectrum
    low = readable(spectrum.low, FREQUENCY)
    high = readable(spectrum.high, FREQUENCY)
    static = "static noise, and " if spectrum.has_static else ""
    shape = "of any shape" if choice.bumps else "that never rises"
    return (
        f"No model was given. The noise is taken to be stationary, Gaussian dephasing: {static}a smooth spectrum "
        f"{shape}, which is resolved from {low} to {high} and flat outside that band."
    )


def _on_the_detuning(family: Family, choice: Choice) -> str:
    if family.detuning_limit is None:
        return "No row feels a constant detuning, so none is fitted."
    if choice.resonance:
        reach = readable(2 * choice.resonance, FREQUENCY, digits=2)
        return (
            f"The rows show no fringe, so the drive is taken to be within {reach} of the qubit. A detuning of a "
            "few times that would look much like static noise, and shorten T2*."
        )
    sign = " The rows cannot tell its sign." if family.is_sign_blind else ""
    return (
        f"The detuning is taken to be within {readable(family.detuning_limit, FREQUENCY)}, which the times "
        f"resolve; a larger one would show as its alias.{sign}"
    )
