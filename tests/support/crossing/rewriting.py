"""Other ways to write the same model."""

from support.crossing.case import PER_YEAR


def in_another_unit(case, rng):
    return case.written_with(unit=str(rng.choice([unit for unit in PER_YEAR if unit != case.unit])))


def on_another_clock(case):
    """Age as the time for an advancing age, or the reverse. None if anything is tied to the time column itself."""
    if case.clock == "no age" or case.has_origin or case.step == "number" or case.trend in ("time", "after"):
        return None
    return case.written_with(clock="baseline age" if case.clock == "age" else "age")
