"""What cannot be meant is refused by name, and what is probably a slip is said."""

import pytest

import sojourn

from support.naive_economics import Treatment
from support.trial_designs import FORWARD, IN_CYCLES


def changed(place, value, world=FORWARD):
    """A valid analysis with one value put in, or for None left out."""
    keys = Treatment(world, years=3).keys()
    *tables, key = place.split("/")
    table = keys
    for name in tables:
        table = table[name]
    table[key] = value
    if value is None:
        del table[key]
    return keys


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("utilities/mci", 1.2, 'utility of "mci" must lie from -2 to 1, but is 1.2'),
        ("settings/care/utilities/mci", 70, 'utility of "mci" in "care"'),
        ("utilities/mci", {"distribution": "normal", "mean": 0.9, "se": 0.2}, 'In a draw: The utility of "mci"'),
        ("utilities/dementia", None, 'utility of "dementia" is missing'),
        ("costs/mci", None, 'cost of "mci" is missing'),
        ("settings/home/rates/care/mci", None, '"home" to "care" in "mci" is missing'),
        ("costs/demetia", 3, '"demetia" is given, but that is not a state. Did you mean "dementia"'),
        ("costs/dead", 3, "every year after death"),
        ("costs/mci", float("nan"), 'cost of "mci" must be a finite number'),
        ("strategies/treated/stopping", {"probability": 1.3}, 'probability of stopping of "treated" must lie from 0'),
        ("strategies/treated/stopping", {"probability": 1}, "no rate gives in continuous time"),
        ("strategies/treated/stopping", {"settings": ["hospital"]}, '"hospital", which is no setting'),
        ("strategies/treated/price", -1, 'price of "treated" must be 0 or more'),
        ("strategies/treated/price", "lst", 'names "lst", which is not in'),
        ("strategies/treated/prize", 1, "price"),
        ("strategies/treated/effects", {"dementia -> mci": 0.5}, "dementia -> mci"),
        ("strategies/usual", None, "two .strategies. or more"),
        ("settings/home", {"probabilities": {"care": {"all": 1.1}}}, 'moving from "home" to "care" in "all" must lie'),
        ("from_state", {"normal": 0.5, "mci": 0.3}, "sum to 1, not to 0.8"),
        ("from_state", "dead", 'would start in "dead"'),
        ("discount", 3, "fraction"),
        ("threshold", {"distribution": "uniform", "range": [1, 2]}, "must be one number"),
        ("scenarios", {"base case": {}}, 'cannot be called "base case"'),
        ("costs", {"price": {"all": 1}}, 'cannot be called "price"'),
        ("inputs", {"idle": 3}, 'Nothing uses "idle"'),
        ("utilities/mci", {"distribution": "beta", "mean": 0.5, "se": 0.6}, "utilities.mci is refused: no beta"),
    ],
)
def test_refused_by_name(place, value, message):
    with pytest.raises(sojourn.InputError, match=message):
        sojourn.economics(**changed(place, value))


def test_an_impossible_probability_in_the_model():
    with pytest.raises(sojourn.InputError, match="mci -> mild"):
        sojourn.economics("ipecad-icer", model={"probabilities": {"mci -> mild": 1.2}})
    with pytest.raises(sojourn.InputError, match='"mild"'):
        sojourn.economics("ipecad-icer", model={"probabilities": {"mild -> moderate": 0.99}})


def test_an_input_cannot_stand_for_the_models_own_age():
    model = {"probabilities": {"mci -> mild": "0.0005 * exp(0.07 * age)"}}
    with pytest.raises(sojourn.InputError, match='"age", which is both an input and runs on with time'):
        sojourn.economics("ipecad-icer", model=model, inputs={"age": 71}, start="age")


def test_a_scenario_that_changes_nothing_is_said():
    keys = changed("scenarios", {"idle": {"costs": {"all": 0}}})
    with pytest.warns(sojourn.SojournWarning, match='"idle" changes no result'):
        sojourn.economics(**keys).scenarios()
    with pytest.warns(sojourn.SojournWarning, match='"idle" changes no result'):
        sojourn.economics(**keys, scenario="idle")


def test_a_horizon_and_a_course_of_treatment_are_whole_cycles():
    with pytest.raises(sojourn.InputError, match="whole number of the model's cycles, as 1 years is"):
        sojourn.economics(**changed("strategies/treated/stopping/after", 1.2, IN_CYCLES))
    with pytest.raises(sojourn.InputError, match="whole number of them, such as 3"):
        sojourn.economics(**changed("years", 3.1, IN_CYCLES))


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("strategies/treated/disutility", -0.02, "below 0, which is a gain"),
        ("carer_utilities", {"all": 0.8}, "takes the carer to die"),
        ("from_state", {"mci": 0.9, "dementia": 0.1}, "10.0% start in a state or a setting that stops"),
        ("strategies/treated/effects", {"dementia -> dead": 0.5}, "Nobody is exposed to effect 1"),
        ("settings/hospice", {}, 'Nobody is ever in the setting "hospice"'),
    ],
)
def test_likely_slips(place, value, message):
    with pytest.warns(sojourn.SojournWarning, match=message):
        sojourn.economics(**changed(place, value))
