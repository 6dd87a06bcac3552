"""Pruning, on simulated subjects with planted wrong labels."""

import importlib.util
from collections import Counter

import numpy as np
import pytest
from scipy.special import logit
from sklearn.metrics import roc_auc_score

import mibuilder
from mibuilder.core.errors import InputError
from mibuilder.curation.corpus import Corpus, CurationLog
from mibuilder.curation.methods import prune_cuts
from mibuilder.curation.methods.prune_cuts import CutEvidence
from mibuilder.curation.methods.prune_scores import Scorer, linear_model
from mibuilder.curation.prune import Prune, Prune2
from tests.support.corpus import curate, make_subject
from tests.support.loading import rows
from tests.support.recordings import write_edf, write_recipe
from tests.support.study import CLEANING, CUES, run_signal

LINEAR = ["influence", "self_influence", "validation_influence", "out_of_fold", "random"]
OTHER = {"left_hand": "right_hand", "right_hand": "left_hand"}


def relabel(subject, places, names=OTHER):
    stored = subject.ledger().stored
    for i in places:
        stored[i] = stored[i]._replace(label=names[stored[i].label])
    return {stored[i].id for i in places}


def cohort(count=6, effect=0.4, **keys):
    return [make_subject(number, effect, **keys) for number in range(count)]


def features_of(subjects):
    return Corpus(subjects, {one.subject: "train" for one in subjects}).features(CurationLog())


def noted(log, reason):
    return [decision for decision in log.decisions if decision.reason == reason]


def area(scores, wrong):
    return roc_auc_score([id in wrong for id in scores], list(scores.values()))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Four training subjects and one held out. Each one's fifth cue names the wrong hand."""
    folder = tmp_path_factory.mktemp("study")
    told = [(onset, "T2" if i == 4 else code) for i, (onset, code) in enumerate(CUES)]
    for seed, subject in enumerate("abcde"):
        write_edf(folder / f"recordings/{subject}/1.edf", run_signal(seed), cues=told)
    return write_recipe(folder, CLEANING, splits={"test": ["e"]})


def build(study, **settings):
    changes = {"curation": [{"prune": settings}]}
    return mibuilder.build(study, "out", set=changes, workers=1, cache=study.parent / "cache").path


@pytest.mark.parametrize(
    ("model", "score"),
    [*(("linear", s) for s in LINEAR), *(("eegnet", s) for s in [*LINEAR, "mc_dropout"])],
)
def test_a_build_publishes_each_score_and_cuts_the_highest(study, model, score):
    network = {}
    if model != "linear":
        pytest.importorskip("braindecode")
        network = {"model": model, "epochs": 2, "passes": 3}
    built = build(study, score=score, fraction=0.08, **network)
    trials = rows(built, "trials")
    assert {(t[score], t["status"]) for t in trials if t["split"] == "test"} == {(None, "kept")}
    ranked = sorted((t for t in trials if t["split"] == "train"), key=lambda t: -t[score])
    assert len({t[score] for t in ranked}) == 48
    cuts = rows(built, "manifest", action="excluded")
    spared = {d["id"] for d in rows(built, "manifest", reason="spared")}
    worst = [t for t in ranked if t["id"] not in spared][:4]
    assert {d["id"]: d["score"] for d in cuts} == pytest.approx({t["id"]: t[score] for t in worst})
    assert [d["threshold"] for d in cuts] == pytest.approx([worst[-1][score]] * 4)
    if model == "linear" and score not in ("influence", "random"):
        assert {t["onset"] for t in worst} == {CUES[4][0]}


def test_auto_records_its_evidence_and_publishes_scores_though_nothing_is_cut(study):
    built = build(study)
    (choice,) = rows(built, "manifest", step="prune")
    assert (choice["reason"], choice["score"]) == ("cut_chosen", 0)
    assert "4 training subjects" in choice["detail"]
    assert "40 %: 0." in choice["detail"]
    assert all(t["self_influence"] > 0 for t in rows(built, "trials", split="train"))


def test_the_summary_and_the_card_say_why_nothing_was_cut(study):
    why = "Pruning removed nothing: no cut of the training trials was clearly better than keeping"
    built = build(study, version=2)
    assert why in str(mibuilder.inspect(built))
    assert why in (built / "README.md").read_text("utf-8")
    assert all(t["self_influence"] > 0 for t in rows(built, "trials", split="train"))
    assert "removed nothing" not in str(mibuilder.inspect(build(study, version=2, fraction=0.1)))


def test_auto_works_with_a_network(study):
    pytest.importorskip("braindecode")
    built = build(study, version=2, model="eegnet", epochs=1)
    (choice,) = rows(built, "manifest", reason="cut_chosen")
    assert len(rows(built, "manifest", reason="pruned")) == round(48 * choice["score"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"score": "mc_dropout"}, "the linear model has no dropout"),
        ({"epochs": 3}, "the linear model has no epochs"),
        ({"fraction": 0.95}, "fraction"),
        ({"model": "deep"}, "needs the `models` extra"),
    ],
)
def test_what_cannot_work_is_refused_before_cleaning(
    study, tmp_path, monkeypatch, settings, message
):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda n: None if n == "torch" else find(n))
    with pytest.raises(InputError, match=message):
        mibuilder.build(study, "out", set={"curation": [{"prune": settings}]}, dry_run=True)


@pytest.mark.parametrize("score", ["self_influence", "validation_influence", "out_of_fold"])
def test_wrong_labels_are_found_in_a_pool_of_sources_with_different_classes(score):
    hands, others = cohort(4), cohort(4, source="other", seed=1)
    wrong = set().union(*(relabel(subject, range(4)) for subject in hands + others))
    for subject in others:
        relabel(subject, range(44), {"left_hand": "left_hand", "right_hand": "feet"})
    scores = curate([Prune(score=score, fraction=0)], hands + others).scores[score]
    assert len(scores) == 8 * 44
    assert area(scores, wrong) > 0.95


def test_drift_between_sessions_does_not_hide_wrong_labels():
    subjects = cohort(effect=0.3)
    wrong = set().union(*(relabel(subject, [0, 1, 42, 43]) for subject in subjects))
    for subject in subjects:
        matrices = subject.covariances()
        matrices[22:, 0] *= 2
        matrices[22:, :, 0] *= 2
        subject.covariances = lambda matrices=matrices: matrices
    assert area(curate([Prune(fraction=0)], subjects).scores["self_influence"], wrong) > 0.99


def test_the_direction_chooses_the_end_that_is_cut():
    for direction, pick in (("highest", max), ("lowest", min)):
        log = curate([Prune(score="influence", fraction=0.1, direction=direction)], cohort())
        scores = log.scores["influence"]
        worst = sorted(scores, key=scores.get, reverse=pick is max)[:26]
        assert {d.id for d in noted(log, "pruned")} == set(worst)


def test_the_random_control_depends_on_its_seed():
    first, again, other = (
        {d.id for d in curate([Prune(score="random", fraction=0.25, seed=s)], cohort()).decisions}
        for s in (0, 0, 1)
    )
    assert first == again != other


@pytest.mark.parametrize(("fraction", "fewest"), [(0.2, 9), (0.9, 2)])
def test_a_subject_whose_every_label_is_wrong_keeps_some_of_each_class(fraction, fewest):
    subjects = cohort()
    relabel(subjects[0], range(44))
    log = curate([Prune(fraction=fraction)], subjects)
    assert len(noted(log, "pruned")) == round(fraction * 6 * 44)
    kept = Counter(
        (row.origin.subject, row.label)
        for subject in subjects
        for row in subject.ledger().stored
        if log.exclusion(row) is None
    )
    assert len(kept) == 12
    assert min(kept.values()) == kept["lab-0", "left_hand"] == fewest
    assert all(d.score > d.threshold for d in noted(log, "spared"))


def with_artifacts(seed):
    """In a sixth of the trials, the channel of the other class is very loud."""
    subjects = cohort(8, effect=0.3, trials=48, seed=seed)
    for subject in subjects:
        matrices = subject.covariances()
        for i in range(8):
            matrices[i, 1 - i % 2, 1 - i % 2] *= 40
        subject.covariances = lambda matrices=matrices: matrices
    return subjects


@pytest.mark.parametrize("step", [Prune, Prune2])
@pytest.mark.parametrize("seed", range(3))
def test_auto_cuts_trials_that_mislead_the_model(seed, step):
    log = curate([step()], with_artifacts(seed))
    pruned = {d.id for d in noted(log, "pruned")}
    assert len(pruned) == round(noted(log, "cut_chosen")[0].score * 8 * 48)
    assert sum(int(id.split("/")[1]) < 8 for id in pruned) >= 32


@pytest.mark.parametrize("effect", [0, 0.06, 0.3])
def test_auto_seldom_cuts_clean_data(effect):
    logs = [curate([Prune()], cohort(8, effect, seed=seed)) for seed in range(10)]
    assert sum(bool(noted(log, "pruned")) for log in logs) <= 2


@pytest.mark.parametrize("effect", [0, 0.06, 0.3])
def test_version_2_leaves_clean_data_whole(effect):
    logs = [curate([Prune2()], cohort(3 + seed % 8, effect, seed=seed)) for seed in range(20)]
    assert sum(bool(noted(log, "pruned")) for log in logs) <= 1


@pytest.mark.parametrize("seed", range(3))
def test_version_2_cuts_where_wrong_labels_harm_the_model(seed):
    subjects, random = cohort(24, 0.4, seed=seed, channels=32), np.random.default_rng(seed)
    wrong = set().union(*(relabel(one, random.permutation(44)[:13]) for one in subjects))
    pruned = {d.id for d in noted(curate([Prune2()], subjects), "pruned")}
    assert len(pruned & wrong) > 0.6 * len(pruned) > 0


def test_a_cut_that_does_no_better_than_a_random_one_is_not_made(monkeypatch):
    def as_good(scorer, fraction):
        return prune_cuts._scored_cuts(scorer, 1)[prune_cuts.FRACTIONS.index(fraction)]

    monkeypatch.setattr(prune_cuts, "_random_cut", as_good)
    (choice,) = curate([Prune2()], with_artifacts(0)).decisions
    assert choice.score == 0
    assert "not clearly better than cutting as many at random" in choice.detail


def test_the_random_control_is_no_better_than_no_cut_where_the_scores_are():
    features = features_of(with_artifacts(0))
    scorer = Scorer(features, linear_model(features).fit, "self_influence")
    uncut, _, scored, *_ = prune_cuts._scored_cuts(scorer, 1)
    random = prune_cuts._random_cut(scorer, 0.2)
    assert scored.clearly_beats(uncut)
    assert not random.clearly_beats(uncut)
    assert not np.allclose(random.correlations, uncut.correlations)


def test_a_person_is_scored_on_the_classes_that_they_have():
    subjects = [make_subject(0, 0), make_subject(1, 0, source="other"), make_subject(2, 0)]
    relabel(subjects[1], range(44), {"left_hand": "left_hand", "right_hand": "feet"})
    relabel(subjects[2], range(1, 44, 2))
    features = features_of(subjects)
    p = np.random.default_rng(0).dirichlet(np.ones(3), len(features))
    expected = {}
    for person in range(3):
        own = features.people == person
        labels, odds = features.labels[own], logit(p[own])
        both = [np.corrcoef(odds[:, c], labels == c)[0, 1] for c in set(labels) if np.ptp(labels)]
        expected[person] = np.mean(both or 0)
    assert prune_cuts._correlations(p[None], features)[0] == pytest.approx([*expected.values()])


def test_the_smallest_cut_within_a_standard_error_of_the_best_is_chosen():
    means = np.array([0.6, 0.7, 0.79, 0.8, 0.75])[:, None] + [-0.1, 0, 0.1]
    assert CutEvidence(means, trials=400).choice == 0.2
    assert CutEvidence(means, trials=40_000).choice == 0.3
    means[0] += [-0.4, 0, 0.5]
    assert CutEvidence(means, trials=40_000).choice == 0


@pytest.mark.parametrize("score", LINEAR)
def test_an_inner_fold_is_scored_without_the_labels_of_its_held_out_subjects(score, monkeypatch):
    seen, scores = [], Scorer.scores

    def watched(scorer, subsets):
        seen.append((subsets, scores(scorer, subsets)))
        return seen[-1][1]

    monkeypatch.setattr(Scorer, "scores", watched)
    for swapped in (0, 44):
        subjects = cohort()
        relabel(subjects[0], range(swapped))
        curate([Prune(score=score)], subjects)
    (subsets, before), (_, after) = seen[1], seen[3]
    (fold,) = [k for k, subset in enumerate(subsets) if not subset[:44].any()]
    np.testing.assert_allclose(before[fold], after[fold], atol=1e-5)
    assert score == "random" or not np.allclose(before[fold - 1], after[fold - 1], atol=1e-3)


@pytest.mark.parametrize(
    ("step", "subjects", "why", "scored"),
    [
        (Prune(), {"count": 2}, "needs 3 training subjects", 88),
        (Prune(score="out_of_fold", fraction=0.2), {"count": 1}, "needs two training", 0),
        (Prune(fraction=0.2), {"count": 2, "trials": 4}, "two classes of 5", 0),
    ],
)
def test_too_little_data_is_left_whole_and_the_manifest_says_why(step, subjects, why, scored):
    log = curate([step], cohort(**subjects))
    (decision,) = log.decisions
    assert (decision.action, decision.reason) == ("kept", "not_pruned")
    assert why in decision.detail
    assert len(log.scores.get(step.score, ())) == scored


def test_nobody_in_training_is_no_fault():
    (decision,) = curate([Prune()], cohort(1), {"lab-0": "test"}).decisions
    assert decision.reason == "not_pruned"


def test_trials_too_short_for_the_network_are_refused_before_cleaning():
    changes = ["curation.prune.model=deep", "cleaning.trials.duration=1"]
    with pytest.raises(mibuilder.InputError, match="cannot take trials of 45 channels and 250"):
        mibuilder.build("demo", set=changes, dry_run=True)


def test_a_perfect_score_that_rounds_above_one_has_no_error():
    perfect = np.full((len(prune_cuts.FRACTIONS), 4), np.nextafter(1.0, 2.0))
    assert (prune_cuts.CutEvidence(perfect, 100).errors == 0).all()
