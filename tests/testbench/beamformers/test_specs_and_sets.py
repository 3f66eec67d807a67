import json
from pathlib import Path

import numpy as np
import pytest

from drivers.support.errors import InputError
from testbench.arrays import ula
from testbench.beamformers import Beamformer, BeamformerSet, BeamformerSpec, make_beamformer
from tests.testbench.beamformers.signals import distance, fed, samples

ARRAY, X = ula(16), samples(3000)
EXAMPLE = Path(__file__).parents[3] / "examples" / "custom_beamformer.py"


@pytest.mark.parametrize(
    "form",
    [
        "rcb-mjio-rls?rank=3&memory=1024",
        " RCB_MJIO_RLS?Rank=3&Memory=1024",
        {"name": "rcb-mjio-rls", "rank": 3, "memory": 1024},
        {"Name": "rcb-mjio-rls?rank=3", "options": {"memory": 1024}},
    ],
)
def test_every_form_of_a_spec_reads_the_same_and_survives_json(form):
    spec = BeamformerSpec.checked(form)
    assert (spec.title, spec.is_builtin) == ("rcb-mjio-rls?rank=3&memory=1024", True)
    assert BeamformerSpec.checked(json.loads(json.dumps(spec.model_dump(mode="json")))) == spec
    assert spec.build(ARRAY).memory == 1024


@pytest.mark.parametrize("text", ["mvdr?memory=none", "mvdr?memory=inf"])
def test_no_forgetting_can_be_spelt_out(text):
    assert make_beamformer(text, ARRAY).memory is None


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("rcb-mijo-rls", {}, "Did you mean 'rcb-mjio-rls'.*Known: das"),
        ("das", {"rank": 2}, "no option 'rank'"),
        ("mvdr?step_size=0.1", {}, "no option 'step_size'.*loading"),
        ("rcb", {"epsilon": 16}, "zero vector"),
        ("rcb-mjio-sg", {"epsilon": 140}, "zero vector"),
        ("rcb", {"epsilon": 1, "epsilon_share": 0.1}, "Keep one"),
        ("rcb", {"epsilon_share": 1}, "less than 1"),
        ("rcb-mjio-rls", {"rank": 17}, "16 channels"),
        ("rcb-mjio-rls", {"rank": 0}, "rank"),
        ("mvdr", {"loading": float("nan")}, "loading"),
        ("mvdr", {"memory": 1}, "memory"),
        ("mvdr", {"look_deg": 181}, "out of range"),
        ("mvdr", {"look_deg": float("nan")}, "out of range"),
        ("mvdr", {"sector_deg": -1}, "out of range"),
        ("mvdr-mjio-rls", {"delta": 1}, "start=identity"),
        ("missing.py:Thing", {}, "does not exist"),
        ("no_such_module:Thing", {}, "could not be loaded"),
        (f"{EXAMPLE}:Eigenspaec", {}, "Did you mean 'Eigenspace'"),
        (3, {}, "not a beamformer"),
    ],
)
def test_mistakes_are_named(name, settings, message):
    with pytest.raises(InputError, match=message):
        make_beamformer(name, ARRAY, **settings)


def test_a_users_file_runs_only_when_it_is_built(tmp_path):
    file = tmp_path / "mine.py"
    file.write_text("raise RuntimeError('it ran')")
    spec = BeamformerSpec.checked(f"{file}:Mine?gain=2")
    assert (spec.is_builtin, spec.title) == (False, "Mine?gain=2")
    with pytest.raises(InputError, match="it ran"):
        spec.build(ARRAY)


def test_the_example_class_takes_options_and_is_spared_dead_channels():
    x = X * (np.arange(16) != 5)
    found = fed(f"{EXAMPLE}:Eigenspace?sources=15", ARRAY, x).weights
    assert distance(found, fed("mvdr", ARRAY, x).weights) < 1e-3


def test_a_class_may_replace_update_and_weights():
    class Counter(Beamformer):
        rows = 0

        def update(self, x):
            self.rows += len(x)

        @property
        def weights(self):
            return self.rows * self.array.steering(self.look_deg)

    group = BeamformerSet(ARRAY, [Counter, "das"])
    group.update(np.vstack([X[:5], np.full(16, np.nan)]))
    assert np.allclose(group.weights["Counter"], 5)


def test_weights_of_the_wrong_shape_are_refused():
    class Short(Beamformer):
        def solve(self):
            return np.ones(3)

    with pytest.raises(InputError, match=r"Short.solve returned shape \(3,\)"):
        _ = make_beamformer(Short, ARRAY).weights


def test_defaults_go_only_where_they_apply():
    specs = ["das", "rcb-mjio-rls", "rcb-mjio-sg?rank=4&epsilon=1"]
    _, plain, own = BeamformerSet(
        ARRAY, specs, defaults={"rank": 2, "epsilon_share": 0.1}
    ).members.values()
    assert (plain.options.rank, plain.options.epsilon_share) == (2, 0.1)
    assert (own.options.rank, own.options.epsilon, own.options.epsilon_share) == (4, 1, None)


@pytest.mark.parametrize(
    ("options", "share"),
    [
        ({"channel_error": 0.2}, 0.2),
        ({"channel_error": 1e-5}, 0.01),
        ({"channel_error": 0.2, "epsilon": 1.6}, 0.1),
        ({}, 0.04),
    ],
)
@pytest.mark.parametrize("name", ["rcb-mjio-rls", "rcb?sector_deg=0"])
def test_a_calibrations_residual_sets_the_radius(name, options, share):
    expected = fed(name, ARRAY, X, epsilon_share=share).weights
    assert distance(fed(name, ARRAY, X, **options).weights, expected) < 1e-9


def test_selecting_keeps_old_members_and_starts_new_ones_from_the_data():
    group = BeamformerSet(ARRAY, ["rcb-mjio-sg", "das"])
    group.update(X)
    kept = group.members["rcb-mjio-sg"]
    group.select(["rcb-mjio-sg", "mvdr", "mvdr-sg", "mvdr?memory=100"])
    assert group.members["rcb-mjio-sg"] is kept
    assert distance(group.weights["mvdr"], fed("mvdr", ARRAY, X).weights) < 1e-9
    assert distance(group.weights["mvdr-sg"], fed("mvdr-sg", ARRAY, X[-2048:]).weights) < 1e-9
    group.update(X)
    assert (
        distance(group.weights["mvdr?memory=100"], fed("mvdr", ARRAY, X, memory=100).weights) < 1e-6
    )


@pytest.mark.parametrize("specs", [["mvdr", "rcb?epsilon=99"], ["das", "das"], ["mvdr", "nope"]])
def test_a_failed_selection_changes_nothing(specs):
    group = BeamformerSet(ARRAY, ["rcb"])
    members = dict(group.members)
    with pytest.raises(InputError):
        group.select(specs)
    assert group.members == members


def test_a_member_keeps_its_own_look_direction():
    group = BeamformerSet(ARRAY, ["das", "das?look_deg=35"])
    group.steer(100, 5)
    assert [(m.look_deg, m.sector_deg) for m in group.members.values()] == [(100, 5), (35, 5)]


def test_the_sets_covariance_is_the_mean_over_its_memory():
    group = BeamformerSet(ARRAY, ["das"], memory=None)
    group.update(X)
    assert group.snapshots == len(X)
    assert np.allclose(group.covariance, X.T @ X.conj() / len(X))


@pytest.mark.parametrize("bad", [np.nan, np.inf, None, "1"])
@pytest.mark.parametrize("where", ["solve", "weights"])
def test_weights_that_are_no_finite_numbers_are_refused_by_name(bad, where):
    def spoilt(self):
        return [1] * 15 + [bad]

    kind = type("Mine", (Beamformer,), {where: spoilt if where == "solve" else property(spoilt)})
    with pytest.raises(InputError, match=f"Mine.{where} returned NaN"):
        _ = BeamformerSet(ARRAY, [kind]).weights
