"""Our protocol for the networks, on simulated trials."""

import numpy as np
import pytest

from mibuilder import InputError
from mibuilder.models.decoder import DECODERS, Start, Task, Training, probabilities_of
from mibuilder.models.networks.band_tangent import BandTangent
from mibuilder.models.networks.plan import Plan
from tests.models.decoders.test_networks import simulated, written

torch = pytest.importorskip("torch")
pytest.importorskip("braindecode")

TASK = Task(("C3", "Cz", "C4"), 200, 100.0, ("left_hand", "right_hand"))
each_model = pytest.mark.parametrize("name", ["eegnet", "shallow", "deep", "bands"])


def planned(name, task=TASK, band=(8, 30)):
    kind = BandTangent if name == "bands" else DECODERS.get(name)
    return kind(plan=Plan.of(task, band, [1] * len(task.channels)))


@pytest.mark.parametrize(
    ("band", "rate", "seconds", "working", "sign"),
    [
        ((8, 30), 250, 4, 80, True),
        ((4, 45), 500, 4, 120, True),
        ((0.3, 75), 200, 4, 200, False),
        ((8, 30), 64, 4, 64, True),
        ((8, 30), 250, 1, 160, True),
    ],
)
def test_the_band_decides_the_rate_and_whether_the_sign_is_free(band, rate, seconds, working, sign):
    plan = Plan.of(TASK._replace(rate=rate, samples=seconds * rate), band, [1, 1, 1])
    assert (plan.rate, plan.sign) == (working, sign)


def test_resampling_is_scipys():
    from scipy.signal import resample

    from mibuilder.models.networks.scaling import Scaling

    signals, _ = simulated(2, 250)
    centred = signals - signals.mean(axis=-1, keepdims=True)
    ours = Scaling(3, 81)(torch.from_numpy(signals))
    np.testing.assert_allclose(ours, resample(centred, 81, axis=-1), atol=1e-5)


def test_mixing_channels_first_gives_what_braindecodes_first_layers_give():
    from mibuilder.models.networks.architectures import SpatialFirst, braindecode_network

    theirs = braindecode_network("EEGNet", TASK, 200, kernel_length=21)
    ours = SpatialFirst(3, 16, 21, for_eegnet=True)
    ours.spatial.weight.data = theirs.conv_spatial.weight.data.flatten(1)
    ours.temporal.weight.data = theirs.conv_temporal.weight.data.repeat_interleave(2, dim=0)
    signals = torch.from_numpy(simulated(4, 200)[0])
    torch.testing.assert_close(
        ours(signals), theirs.conv_spatial(theirs.conv_temporal(signals[:, None]))
    )


def test_the_tangent_vectors_are_pyriemanns(tmp_path):
    from pyriemann.geometry.tangentspace import tangent_space

    task = TASK._replace(samples=160, rate=80.0, classes=("a", "b"))
    signals, labels = simulated(20, 160)
    front = planned("bands", task, band=(14, 30)).scaling(task)
    front.fit(written(tmp_path / "x", signals, labels))
    signals -= signals.mean(axis=-1, keepdims=True)
    mean = (signals @ signals.mT).mean(axis=0) / 160
    later = signals[..., 40:] @ signals[..., 40:].mT / 120
    expected = tangent_space((2 * later + mean) / 3, mean)
    np.testing.assert_allclose(front(torch.from_numpy(signals))[..., 1], expected, atol=1e-4)


@each_model
def test_it_learns_one_side_from_the_other_and_answers_a_mirror_image_in_mirror(name, tmp_path):
    decoder, (signals, labels) = planned(name), simulated(140, TASK.samples)
    examples = written(tmp_path / "x", signals, labels)
    left_only, test = examples[np.arange(0, 100, 2)], examples[np.arange(100, 140)]
    classify = decoder.classifier(
        TASK, decoder.fit(TASK, left_only, None, Training(epochs=40)).tensors
    )
    assert (probabilities_of(classify, test).argmax(axis=1) == test.labels).mean() >= 0.9
    noise = np.random.default_rng(1).normal(size=(4, 3, 200)).astype(np.float32)
    np.testing.assert_allclose(classify(-noise[:, ::-1]), classify(noise)[:, ::-1], atol=1e-4)


def test_a_slow_wave_keeps_its_sign(tmp_path):
    task, labels = TASK._replace(classes=("target", "non_target")), np.arange(60) % 2
    signals = np.random.default_rng(0).normal(size=(60, 3, 200))
    signals[:, 1, 30:60] += 2 * (2 * labels - 1)[:, None]
    examples, decoder = written(tmp_path / "x", signals, labels), planned("eegnet", task, (0.5, 30))
    tensors = decoder.fit(task, examples[np.arange(40)], None, Training(epochs=30)).tensors
    decided = decoder.classifier(task, tensors)(np.float32(signals[40:])).argmax(axis=1)
    assert (decided == labels[40:]).mean() >= 0.9


@pytest.mark.parametrize(("samples", "rate"), [(27, 100), (99, 250), (161, 80), (1100, 512)])
@pytest.mark.filterwarnings("error")
def test_any_length_and_rate_has_layers_that_fit(samples, rate, tmp_path):
    task = TASK._replace(samples=samples, rate=rate)
    decoder, train = (
        planned("ensemble", task, (0, rate / 2)),
        written(tmp_path / "x", *simulated(4, samples)),
    )
    tensors = decoder.fit(task, train, None, Training(epochs=1)).tensors
    assert np.isfinite(probabilities_of(decoder.classifier(task, tensors), train)).all()


def test_an_interrupted_training_repeats_no_epoch_and_ends_on_the_same_weights(tmp_path, caplog):
    decoder, train = planned("ensemble"), written(tmp_path / "x", *simulated(8, TASK.samples))
    begun, interrupted = [], set()

    def progress(stage, done, total):
        begun.extend([stage] * (done == 0))
        if done == 1 and stage not in interrupted:
            interrupted.add(stage)
            raise KeyboardInterrupt

    training = Training(epochs=2, folder=tmp_path / "state", progress=progress)
    for _ in decoder.members:
        with pytest.raises(KeyboardInterrupt):
            decoder.fit(TASK, train, None, training)
    resumed = decoder.fit(TASK, train, None, training)
    assert sorted(begun) == sorted(interrupted)
    assert "damaged" not in caplog.text
    whole = decoder.fit(TASK, train, None, Training(epochs=2))
    np.testing.assert_equal(resumed.tensors, whole.tensors)


def test_trials_that_are_too_short_are_refused_in_the_models_own_name():
    decoder = planned("ensemble")
    with pytest.raises(InputError, match="--model ensemble needs trials of 27 samples"):
        decoder.check(TASK._replace(samples=26))
    decoder.check_start(TASK._replace(samples=400), TASK)
    with pytest.raises(InputError, match=r"trials of 2 s, and the dataset's trials last 1\.5 s"):
        decoder.check_start(TASK._replace(samples=150), TASK)


def test_one_channel_is_enough(tmp_path):
    task, (signals, labels) = TASK._replace(channels=("Cz",)), simulated(6, TASK.samples)
    decoder, train = planned("ensemble", task), written(tmp_path / "x", signals[:, :1], labels)
    tensors = decoder.fit(task, train, None, Training(epochs=1)).tensors
    assert np.isfinite(probabilities_of(decoder.classifier(task, tensors), train)).all()


def test_held_out_trials_that_disagree_temper_the_probabilities(tmp_path):
    decoder, (signals, labels) = planned("shallow"), simulated(40, TASK.samples)
    train = written(tmp_path / "x", signals, labels)
    wrong = written(tmp_path / "y", signals, np.where(np.arange(40) < 18, 1 - labels, labels))
    sure, unsure = (decoder.fit(TASK, train, held, Training(epochs=20)) for held in (train, wrong))
    assert (sure.choices["temperature"], unsure.choices["temperature"]) == (1, 3)
    odds = [np.diff(np.log(decoder.classifier(TASK, f.tensors)(signals))) for f in (sure, unsure)]
    np.testing.assert_allclose(odds[0], 3 * odds[1], atol=1e-4)


@pytest.mark.parametrize(
    "name", ["eegnet", "shallow", "deep", "bands", "paper eegnet", "paper shallow"]
)
def test_weights_follow_their_channels_and_classes_into_another_order(name, tmp_path):
    known = TASK._replace(classes=("a", "b", "c"))
    decoder = DECODERS.get(name[6:])() if "paper" in name else planned(name, known)
    signals, labels = simulated(12, 200)
    train = written(tmp_path / "x", signals, labels)
    start = Start(known, decoder.fit(known, train, None, Training(epochs=2)).tensors)
    task = Task(("C4", "C3", "Cz"), 200, 100.0, ("c", "new", "a"))
    module = decoder.untrained(task, seed=5)
    decoder.prepare(module, task, written(tmp_path / "y", signals[:, [2, 0, 1]], labels))
    decoder.take_over(module, task, start)
    with torch.no_grad():
        before = decoder.trained(*start)(torch.from_numpy(signals))
        after = module.eval()(torch.from_numpy(signals[:, [2, 0, 1]]))
    np.testing.assert_allclose(after[:, [0, 2]], before[:, [2, 0]], atol=1e-4)
    assert not after[:, 1].any()
