"""The mistakes that more than one law can show, each with its message and remedy."""

from ...findings import Finding, doubt, flag, note


def conjugated(evidence: str, negated: bool = False) -> Finding:
    """Say that time goes as exp(+iωt). `evidence` is a clause that ends in "only if" or "so"."""
    message = f"{evidence} time goes as exp(+iωt) in these data"
    if not negated:
        return doubt("conjugated", f"{message}. Switch {flag('conjugate', True)}.", conjugate=True)
    return doubt(
        "conjugated",
        f"{message}, and they have the opposite sign too. Switch {flag('conjugate', True)} and "
        f"{flag('negate', True)}.",
        conjugate=True,
        negate=True,
    )


def reversed_incidence(law: str) -> Finding:
    """Say that the data obey a `law` only if the incident waves travel the other way."""
    return doubt(
        "source_positions",
        f"the data obey {law} only if the incidence is reversed, so it seems to give the sources' "
        f"positions, not directions of travel. Switch {flag('source_positions', True)}.",
        source_positions=True,
    )


def refocused(shift: float) -> Finding:
    """Say that a fit has moved the detector along the beam."""
    return note(
        "focus",
        f"the data fit clearly better with the focus {shift:.3g} from the stated one, so that is "
        "added to line_distance.",
    )


def clockwise() -> Finding:
    return doubt(
        "clockwise",
        "the data obey reciprocity and conserve energy only if one axis runs the other way round, "
        "clockwise. Store the observation and incidence angles as they were measured.",
    )


def shuffled(side: int) -> Finding:
    """Say that the receivers (0) or the sources (1) are out of order."""
    return doubt(
        "shuffled",
        "the data do not obey reciprocity, and jump between neighbouring "
        f"{('receivers', 'sources')[side]}, so these seem to be shuffled. Store each one's angle "
        "or point in the order of the data.",
    )


def not_reciprocal() -> Finding:
    return doubt(
        "not_reciprocal",
        "the data do not obey reciprocity, so they seem to be mostly noise. Check that a scatterer "
        "was present, and that the sensors' angles are stored in the order of the data.",
    )
