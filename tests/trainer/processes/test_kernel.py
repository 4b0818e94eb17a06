import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import softmax

from cutbank.errors import InputError
from cutbank.trainer.processes.history import History
from cutbank.trainer.processes.kinds import fit_process, load_process
from cutbank.trainer.processes.specs import ProcessSpec
from cutbank.trainer.processes.trajectories import from_trajectories
from tests.trainer.processes.histories import monthly


def kernel(history, **keys):
    return load_process(fit_process(history, ProcessSpec(kind="kernel", **keys)))


def ahead(process, steps, observation=(), period=None, **keys):
    period, observation = period or process.fit.last, dict(observation)
    return process.lattice(period, steps, process.update(None, period, observation), observation, **keys)


def values(layer):
    return np.array([noise.values[0] for noise in layer.noises])


def autoregressive(periods, memory):
    return lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=periods))


def test_weights_are_those_of_the_formula():
    paths = np.random.default_rng(0).normal(size=(20, 4, 2)) * [1, 100]
    process, scale = from_trajectories(paths, ["a", "b"]), paths.std(axis=(0, 1))

    def weights(point, step):
        return softmax(-np.linalg.norm((paths[:, step] - point) / scale, axis=1) / 20 ** (-1 / 6))

    lattice = ahead(process, 3, {"a": 0.3, "b": -50})
    assert lattice.today == pytest.approx(weights([0.3, -50], 0))
    assert process.weights(2, [[0.3, -50]])[0] == pytest.approx(weights([0.3, -50], 2))
    for step in 1, 2:
        assert np.array_equal(values(lattice.layers[step]), paths[:, step + 1])
        assert lattice.layers[step].transition == pytest.approx(np.array([weights(at, step) for at in paths[:, step]]))


def test_weights_survive_a_far_observation_and_missing_values():
    paths = np.random.default_rng(0).normal(size=(20, 2, 2))
    process = from_trajectories(paths, ["a", "b"], ProcessSpec(bandwidth=1e-3))
    far = ahead(process, 1, {"a": 1e6}).today
    assert far.min() > 0
    assert far[paths[:, 0, 0].argmax()] == pytest.approx(1)
    assert ahead(process, 1).today == pytest.approx(np.full(20, 1 / 20))


def test_a_history_is_cut_into_trajectories_that_end_at_its_last_period():
    lattice = ahead(kernel(monthly(np.arange(23)), length=4, trajectories=3), 4)
    assert np.hstack([values(layer) for layer in lattice.layers]).tolist() == np.arange(11, 23).reshape(3, 4).tolist()


def test_later_periods_meet_the_same_layers():
    history = monthly(autoregressive(100, 0.8))
    process, reloaded = kernel(history, length=5), kernel(history, length=5)
    rolling = ahead(process, 4, {"a": 1}, "1910-01").layers, ahead(reloaded, 4, {"a": -1}, "1910-02").layers
    fixed = (
        ahead(process, 4, (), "1910-01", rolling=False).layers[1:],
        ahead(reloaded, 3, (), "1910-02", rolling=False).layers,
    )
    for before, after in rolling, fixed:
        assert all(np.array_equal(values(old), values(new)) for old, new in zip(before, after, strict=True))
        for old, new in zip(before[1:], after[1:], strict=True):
            assert np.array_equal(old.transition, new.transition)


def test_seasonal_layers_follow_the_calendar_round_the_year_and_past_a_gap():
    rows = np.arange(72.0)
    rows[30] = np.nan
    process = kernel(monthly(rows), seasons="month", bandwidth=0.01)
    layers = ahead(process, 13, period="1910-11").layers
    assert [layer.season for layer in layers] == [11, *range(12)]
    assert all((values(layer) % 12 == layer.season).all() for layer in layers)
    assert layers[0].noises is layers[process.cycle].noises
    assert values(layers[1])[layers[1].transition.argmax(axis=1), 0].tolist() == [12, 24, 36, 48, 60, 60]
    assert values(layers[8])[:, 0].tolist() == [7, 19, 43, 55, 67]


def test_a_year_of_53_weeks_has_53_layers():
    history = History(("a",), "week", "2014-01-06", autoregressive(330, 0.5)[:, None])
    layers = ahead(kernel(history, seasons="week"), 4, period="2020-12-07").layers
    assert [layer.season for layer in layers] == [50, 51, 51, 0]
    assert [layer.transition.shape for layer in layers] == [(1, 6), (6, 7), (7, 7), (7, 6)]


def test_cross_validation_learns_memory_and_its_absence():
    def slope(memory):
        process = kernel(monthly(autoregressive(600, memory)), trajectories=600, bandwidth="cross_validation")
        high, low = (process.mean_forecast("1950-01", 1, np.ones(1), {"a": value})[0, 0] for value in (1, -1))
        return (high - low) / 2

    assert slope(0.8) == pytest.approx(0.8, abs=0.12)
    assert slope(0) == pytest.approx(0, abs=0.05)


def test_components_keep_the_distances_of_data_of_low_rank():
    rng = np.random.default_rng(0)
    paths, names = rng.normal(size=(30, 3, 2)) @ rng.normal(size=(2, 8)), list("abcdefgh")
    reduced = from_trajectories(paths, names, ProcessSpec(components=0.999))
    full = from_trajectories(paths, names, ProcessSpec(bandwidth=30 ** (-1 / 6)))
    assert reduced.fit.arrays["projection"].shape == (8, 2)
    assert reduced.tables()[0].transition == pytest.approx(full.tables()[0].transition)


def test_bad_trajectories_are_explained():
    with pytest.raises(InputError, match="shape"):
        from_trajectories(np.ones((5, 3)), ["a"])
    with pytest.raises(InputError, match="missing in period 0"):
        from_trajectories(np.full((5, 3, 1), np.nan), ["a"])
    with pytest.raises(InputError, match="2 trajectories of length 8"):
        kernel(monthly(np.arange(12)), length=8)
    with pytest.raises(InputError, match="components = 3"):
        kernel(monthly(np.arange(12)), components=3)


def test_a_stored_fit_and_belief_give_the_same_bits_where_exp_rounds_differently(monkeypatch):
    process = kernel(monthly(np.random.default_rng(0).normal(size=(60, 2))), length=4)
    period, observation = process.fit.last, dict.fromkeys(process.fit.names, 0.3)
    belief = process.update(None, period, observation)
    here = process.lattice(period, 6, belief, observation)
    exp = np.exp
    monkeypatch.setattr(np, "exp", lambda values: exp(values * (1 + 1e-15)))
    moved = load_process(process.fit)
    assert not np.array_equal(moved.update(None, period, observation), belief)
    for ours, theirs in zip(here.layers, moved.lattice(period, 6, belief, observation).layers, strict=True):
        assert np.array_equal(ours.transition, theirs.transition)
