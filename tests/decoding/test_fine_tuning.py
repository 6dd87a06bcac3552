"""`train` with our protocol and with `--from`, on a simulated study."""

import html
from pathlib import Path

import numpy as np
import pytest
from huggingface_hub import ModelCard

import mibuilder
from mibuilder import InputError
from tests.decoding.test_train import SPLITS, build, config
from tests.support.recordings import write_edf
from tests.support.registry import serving
from tests.support.study import CUES, run_signal

pytest.importorskip("braindecode")

RELEASED = Path(__file__).parents[1] / "released/format-1"


def test_the_default_model_learns_from_validation_too_and_its_card_runs(tmp_path, capsys):
    trained = mibuilder.train(build(tmp_path, SPLITS), epochs=8)
    assert (trained.path.name, config(trained.path)["model"]) == ("data-ensemble", "ensemble")
    assert min(trained.accuracy["validation"], trained.accuracy["test"]) > 0.9
    assert [name[-1] for name in config(trained.path)["dataset"]["subjects"]] == ["a", "b", "c"]
    card = ModelCard.load(trained.path / "README.md")
    assert "| mirrored | yes |" in card.text
    results = {r.dataset_split: r.metric_value for r in card.data.eval_results}
    assert results == pytest.approx(trained.accuracy, abs=1e-4)
    example = card.text.split("```python\n")[1].split("\n```")[0]
    exec(example, {})
    assert len(example.splitlines()) == 3
    assert float(capsys.readouterr().out.split()[-1]) == pytest.approx(trained.accuracy["test"])
    labelled = mibuilder.predict(trained.path, sorted(tmp_path.glob("recordings/d/*")))
    rows = mibuilder.load_model(trained.path).predict_proba(mibuilder.to_arrays("data", "test")[0])
    np.testing.assert_allclose([[*p.probabilities.values()] for p in labelled if p.label], rows)


def test_an_uneven_cap_is_not_mirrored_and_the_papers_protocol_never_is(tmp_path):
    folder = build(tmp_path, "cleaning.channels.template=[C3, C4, P3]", SPLITS)
    said = str(mibuilder.train(folder, "eegnet", "own", epochs=1))
    assert "to augment the data, since the channel P3 has no counterpart" in said
    assert "mirror" not in str(
        mibuilder.train(folder, "eegnet", "paper", epochs=1, protocol="paper")
    )
    assert config("paper")["settings"] == {}
    assert len(config("paper")["dataset"]["subjects"]) == 2
    mibuilder.train(build(tmp_path), "eegnet", "paper", epochs=1, protocol="paper")
    [score], learnt = config("paper")["scores"], config("paper")["dataset"]["subjects"]
    assert len(learnt) == 3 and score["subject"] not in learnt


@pytest.mark.parametrize("model", ["tangent", "ensemble"])
def test_one_person_goes_on_from_others_with_fewer_channels_and_chooses_on_a_run(model, tmp_path):
    mibuilder.train(build(tmp_path, subjects="a,b,c"), model, "shared", epochs=8)
    # With as many right labels as wrong ones, only the earlier weights can know the answer.
    for run in (1, 2):
        cues = [(onset, ("T1", "T2")[i // 2 % 2]) for i, (onset, _) in enumerate(CUES)]
        write_edf(tmp_path / f"recordings/d/{run}.edf", run_signal(70 + run), cues=cues)
    fewer = "cleaning.channels.template=[C4, Cz, C3]"
    trained = mibuilder.train(
        build(tmp_path, fewer, subjects="d", out="d"), start="shared", epochs=1
    )
    [score], [ancestor] = config(trained.path)["scores"], config(trained.path)["ancestors"]
    assert (score["split"], score["trials"]) == ("held-out runs", 12)
    assert ancestor["weights_sha256"] == config("shared")["weights_sha256"]
    assert config(trained.path)["dataset"]["trials"] == 24
    X, y, _ = mibuilder.to_arrays(build(tmp_path, fewer, subjects="a", out="a"))
    assert mibuilder.load_model(trained.path).score(X, y) > 0.9


def test_tangent_weights_mean_the_same_under_another_order_of_channels_and_classes(tmp_path):
    from mibuilder.decoding.checkpoint import open_checkpoint
    from mibuilder.models.decoder import Start
    from mibuilder.models.decoders.tangent import _carried_over

    old = open_checkpoint(str(mibuilder.train(build(tmp_path), "tangent", "old").path))
    task = old.config.task
    turned = task._replace(channels=task.channels[::-1], classes=task.classes[::-1])
    whitening = -old.tensors["whitening"][::-1, ::-1]
    weights = _carried_over(Start(task, old.tensors), turned, whitening)
    classify = old.decoder.classifier(turned, {"whitening": whitening, "weights": weights})
    X = np.float32(mibuilder.to_arrays("data")[0])
    np.testing.assert_allclose(classify(X[:, ::-1])[:, ::-1], old.classifier(X), atol=1e-6)


def test_one_run_is_too_few_to_choose_on_and_known_subjects_are_named(tmp_path):
    mibuilder.train(build(tmp_path, "splits=none"), "tangent", "shared")
    again = mibuilder.train(build(tmp_path, SPLITS), start="shared", out="again")
    assert "their scores here are too high" in str(again)
    assert "unseen" not in (again.path / "README.md").read_text()
    (tmp_path / "recordings/d/2.edf").unlink()
    trained = mibuilder.train(build(tmp_path, subjects="d"), start="shared")
    assert "too few trials" in str(trained) and trained.accuracy == {}


def test_it_says_what_was_left_out_what_was_shifted_and_why_nothing_was_chosen(tmp_path):
    alone = mibuilder.train(build(tmp_path, subjects="a"), "tangent", "shared")
    assert "too few subjects" in str(alone)
    cues = [(onset, "T3" if onset < 9 else code) for onset, code in CUES]
    write_edf(tmp_path / "recordings/d/2.edf", run_signal(9), cues=cues)
    changes = "source.labels.T3=feet", "cleaning.trials.start=-0.5", "splits={test: [d]}"
    said = str(mibuilder.train(build(tmp_path, *changes, subjects="b,d"), start="shared"))
    assert "its scores leave out feet" in said
    assert "began 0 s from the cue, and these begin -0.5 s" in said


def test_the_card_and_the_registry_credit_every_dataset_and_name_no_local_folder(tmp_path):
    def step(out, licence, citation, start):
        changes = f"source.license={licence}", f"source.citation={citation}"
        changes += (SPLITS,) if start else ()
        folder = build(tmp_path, *changes, out=tmp_path / "root/lab/data")
        return mibuilder.train(folder, "tangent", tmp_path / "root/lab" / out, start=start).path

    first = step("first", "cc-by-nc-4.0", "Study one", None)
    second = step("second", "cc-by-4.0", "Study two", first)
    third = step("third model", "cc-by-4.0", "Study three", second)
    third = third.rename(third.with_name("third"))
    card = ModelCard.load(third / "README.md")
    assert card.data.license == ["cc-by-4.0", "cc-by-nc-4.0"]
    assert all(f"- Study {number}" in card.text for number in ("one", "two", "three"))
    with serving(tmp_path / "root") as registry:
        page = html.unescape(registry.ask("/lab/third").body.decode())
    assert "NC" in page.partition("<article")[0] + page.partition("</article>")[2]
    assert "no unseen test subjects" in page
    assert 'to_arrays("lab/data", "test")' in page and 'load_model("lab/third")' in page
    assert "mibuilder predict lab/third run1.edf" in page


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        (["cleaning.bandpass.low=1"], {}, "band is 8 to 30 Hz, and the dataset's 1 to 30 Hz"),
        (["cleaning.resample.rate=128"], {}, "rate is 100 Hz, and the dataset's 128 Hz"),
        (["cleaning.align=none"], {}, "rows are aligned, and the dataset's are in microvolts"),
        (["cleaning.channels.template=[FC3, FC4]"], {}, "none of the dataset's channels"),
        ([], {"model": "eegnet"}, "holds tangent. Leave out --model"),
        ([], {"protocol": "paper"}, "Leave out --protocol"),
        ([], {"out": "shared"}, "would be overwritten"),
    ],
)
def test_what_a_checkpoint_cannot_serve_is_refused_up_front(changes, options, message, tmp_path):
    mibuilder.train(build(tmp_path, subjects="a"), "tangent", "shared")
    folder, stages = build(tmp_path, *changes, subjects="b"), []
    with pytest.raises(InputError, match=message):
        mibuilder.train(folder, start="shared", progress=lambda *s: stages.append(s), **options)
    assert not stages


@pytest.mark.parametrize("old", sorted((RELEASED / "checkpoints").iterdir()), ids=lambda p: p.name)
def test_a_released_checkpoint_goes_on_or_says_why_not(old):
    folder = RELEASED / "datasets" / config(old)["dataset"]["name"]
    if config(old)["model"].startswith("csp"):
        with pytest.raises(InputError, match="model cannot be fine-tuned"):
            mibuilder.train(folder, start=old, out="new")
    else:
        mibuilder.train(folder, start=old, out="new", epochs=1)
        assert config("new")["ancestors"][0]["weights_sha256"] == config(old)["weights_sha256"]
