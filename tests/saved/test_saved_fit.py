import json
import pickle
from pathlib import Path

import pandas as pd
import pytest

import sojourn

from support.cohorts import cohort, model

FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_a_saved_fit_stands_alone(tmp_path):
    (tmp_path / "table.csv").write_text("age,hazard\n0,0.05\n4,0.1\n")
    data = cohort().assign(id=lambda d: "secret" + d.id.astype(str))
    with_table = model(
        "group + poly(z, 2)",
        {"well -> dead": "offset(log(life_table))"},
        life_table={"file": str(tmp_path / "table.csv")},
    )
    fit = sojourn.fit(with_table, data)
    fit.save(tmp_path / "fit.json")
    (tmp_path / "table.csv").unlink()
    loaded, text = sojourn.load(tmp_path / "fit.json"), (tmp_path / "fit.json").read_text()
    assert "secret" not in text
    assert str(tmp_path) not in text
    assert (loaded.to_dict(), repr(loaded), loaded.model) == (fit.to_dict(), repr(fit), fit.model)
    before, after = (
        sojourn.predict(f, {"group": "b", "z": 1}).probabilities(start=1, end=6).table() for f in (fit, loaded)
    )
    pd.testing.assert_frame_equal(before, after)
    assert sojourn.minus2loglik(loaded, data) == pytest.approx(fit.minus2loglik)


def test_a_failed_save_leaves_the_old_file_whole(example_fit, tmp_path, monkeypatch):
    (tmp_path / "fit.json").write_text("old")

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(sojourn.InputError, match="No space left"):
        example_fit.save(tmp_path / "fit.json")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"fit.json": "old"}


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda saved: saved.update(format=99), "newer Sojourn"),
        (lambda saved: saved.pop("format"), "not a saved fit"),
        (lambda saved: saved.pop("spread"), "damaged"),
        (lambda saved: saved["spread"].pop(), "damaged"),
        (lambda saved: saved["model"]["transitions"].update({"mci -> normal": "sex"}), "damaged"),
        (lambda saved: saved["model"]["transitions"].update({"mci -> normal": "eval('1')"}), "refused"),
    ],
)
def test_a_damaged_fit_is_explained(example_fit, tmp_path, damage, words):
    example_fit.save(path := tmp_path / "fit.json")
    damage(saved := json.loads(path.read_text()))
    path.write_text(json.dumps(saved))
    with pytest.raises(sojourn.InputError, match=words):
        sojourn.load(path)


def test_half_a_file_is_explained(example_fit, tmp_path):
    example_fit.save(path := tmp_path / "fit.json")
    path.write_text(path.read_text()[:500])
    with pytest.raises(sojourn.InputError, match="damaged"):
        sojourn.load(path)


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("format-?/*.json")), ids=lambda path: f"{path.parent.name}/{path.stem}"
)
def test_fits_saved_in_every_format_still_open(path):
    kept = json.loads((FIXTURES / "expected.json").read_text())[f"{path.parent.name}/{path.stem}"]
    fit = sojourn.load(path)
    saved, opened = json.loads(path.read_text())["parameters"], fit.to_dict()["parameters"]
    assert {name: {key: own[key] for key in saved[name]} for name, own in opened.items()} == saved
    found = sojourn.predict(fit, kept["profile"], draws=0).probabilities(start=kept["start"], end=kept["end"]).table()
    assert found.estimate.to_numpy() == pytest.approx(kept["probabilities"], abs=1e-7)


OUTDATED = {
    "carried-back": "immortal",
    "continuous-from-origin": "gap between visits",
    "count-bootstrap": "resampled whole rows",
    "exact-living-state": 'enter the exact state "stroke" unrecorded',
    "last-stage": "attend visits",
    "life-table": "time on study",
    "not-enrolled": 'without "enrolled"',
    "precedence": "before the comparisons",
    "probit-elapsed": '"elapsed"',
    "sampling-weights": "take sampling weights for counts",
    "step-from-origin": "rates of the origin",
}


@pytest.mark.parametrize(("name", "reason"), OUTDATED.items())
def test_a_fit_whose_meaning_has_changed_opens_whole_and_asks_to_be_refitted(name, reason, tmp_path):
    path = FIXTURES / "format-1-outdated" / f"{name}.json"
    with pytest.warns(sojourn.SojournWarning, match=f"should be refitted: .*{reason}"):
        fit = sojourn.load(path)
    assert fit.to_dict()["parameters"] == json.loads(path.read_text())["parameters"]
    assert reason in fit.notes[0]
    fit.save(tmp_path / "again.json")
    with pytest.warns(sojourn.SojournWarning, match="should be refitted"):
        assert sojourn.load(tmp_path / "again.json").notes == fit.notes


@pytest.mark.parametrize("folder", ["format-1", "format-2"])
def test_a_saved_fit_still_knows_its_data(folder):
    old, new = sojourn.load(FIXTURES / folder / "robust.json"), sojourn.fit(model(), cohort())
    assert sojourn.likelihood_ratio_test(new, old).statistic == pytest.approx(new.minus2loglik - old.minus2loglik)
    assert len(sojourn.influence(old, cohort())) == 150


def test_an_old_fit_under_sampling_weights_gives_no_unadjusted_test():
    with pytest.warns(sojourn.SojournWarning, match="should be refitted"):
        old = sojourn.load(FIXTURES / "format-1-outdated" / "sampling-weights.json")
    with pytest.raises(sojourn.InputError, match="Fit it again"):
        sojourn.profile_intervals(old, cohort(300).eval("w = 1 + id % 5"))


def test_an_old_fit_warns_when_it_holds_an_age_still():
    old = sojourn.load(FIXTURES / "format-1-outdated" / "held-age.json")
    with pytest.warns(sojourn.SojournWarning, match=r'should be refitted with advancing = \["age"\]'):
        sojourn.predict(old, {"age": 65}).risk("dead", start=0, end=5, from_state="well")


def test_a_fit_and_its_estimates_survive_pickling(example_fit):
    again = pickle.loads(pickle.dumps(example_fit))
    assert repr(again) == repr(example_fit)
    rates = sojourn.predict(again, {"apoe4": 0, "sex": "male"}, draws=20).rates(75)
    assert repr(pickle.loads(pickle.dumps(rates))) == repr(rates)
