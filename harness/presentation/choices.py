"""The sentence that says what a forecast solves with."""

from collections.abc import Iterator

from harness.analysis.discovery.choosing import Choice
from harness.analysis.discovery.formulas import coefficients
from harness.presentation.formulas import sum_text
from problems.model import Model


def choice_text(choice: Choice, model: Model, is_auto: bool) -> str:
    """What a forecast solves with, and why."""
    if not choice.findings:
        return f"The forecast uses the learned function. {choice.obstacle}".strip()
    found = choice.findings.corrections
    if not choice.findings.fit and choice.using == "function":
        names = ", ".join(name for name, each in found.items() if not each.fits)
        return f"The forecast uses the learned function, since no short formula fits {names}."
    best = "; ".join(
        f"{name} = {sum_text(coefficients(each, each.formulas[0], model))} "
        f"(probability {each.formulas[0].total:.2f})"
        for name, each in found.items()
    )
    if choice.using == "function":
        return f"The forecast uses the learned function, which the evidence prefers to {best}."
    if choice.using == "blend":
        return (
            f"The forecast uses formulas in {choice.share:.0%} of its draws and the learned "
            f"function in the rest, as the evidence weighs them. The best is {best}."
        )
    reason = ", which the evidence prefers to the learned function"
    return f"The forecast uses formulas{reason * is_auto}. The best is {best}."


def choice_warnings(choice: Choice) -> Iterator[str]:
    if choice.left_out:
        yield (
            f"There is a chance of {choice.left_out:.0%} that the formulas only imitate the true "
            "term within the data. The bands do not allow for that; compare --using function."
        )
