from collections import Counter
from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveInt, model_validator

from mibuilder.core.arrays import Matrix
from mibuilder.core.errors import InputError, SettingError, require_extra
from mibuilder.core.records import Origin
from mibuilder.core.settings import Layout
from mibuilder.curation.base import CurationStep
from mibuilder.curation.corpus import Corpus, CurationLog
from mibuilder.curation.methods.features import Tangents
from mibuilder.curation.methods.prune_cuts import clear_cut, cut, try_cuts
from mibuilder.curation.methods.prune_scores import (
    BY_FOLDS,
    ScoreName,
    Scorer,
    linear_model,
    numbered,
)
from mibuilder.models.decoder import DECODERS, Task, Training
from mibuilder.models.influence.linear import possible_classes

_FEWEST_TRIALS = 5
_FEWEST_TO_CHOOSE = 3


class Prune(CurationStep):
    """Score every training trial, and exclude those that score worst.

    The scores are stored in the `trials` config, in a column named after the score, even if nothing
    is excluded. The choices of `score` are:

    - `self_influence`: how much the trial's own loss would rise if it were left out of training
      (its gradient times the inverse Hessian times its gradient).
    - `influence`: the same product, but between the trial's gradient and the summed training
      gradient.
    - `validation_influence`: how much the loss on other subjects would fall without the trial,
      averaged over four folds of the training subjects.
    - `out_of_fold`: one minus the predicted probability of the trial's label, in the same folds.
    - `mc_dropout`: a network's uncertainty about the trial, with dropout switched on.
    - `random`: a random ranking, as a control.

    The `linear` model is logistic regression on tangent-space vectors, after subtracting the mean
    of each run (or of the session or subject, if the run is short or mostly of one class). In a
    pool, it only has to separate the classes of the trial's own source.

    The step excludes `fraction` of the trials (the cut). However, each class of each subject keeps
    at least half the overall share that is kept, and at least one trial; the next worst trials are
    excluded instead. `fraction: auto` cross-validates cuts of 0 to 40 % in four folds of the
    training subjects, scoring the trials again inside each fold. Version 1 takes the smallest cut
    within one standard error of the best, which may be no cut. `auto` needs three subjects, and
    trains 25 models or more, which is slow for a network.
    """

    name = "prune"
    needs_labels = True
    score: ScoreName = Field("self_influence", description="What the trials are ranked by.")
    fraction: Annotated[float, Field(ge=0, le=0.9)] | Literal["auto"] = Field(
        "auto", description="The share of training trials to exclude, from 0 to 0.9; or `auto`."
    )
    model: Literal["linear", "eegnet", "shallow", "deep"] = Field(
        "linear",
        description="The model that scores the trials. A network needs the `models` extra.",
    )
    direction: Literal["highest", "lowest"] = Field(
        "highest",
        description="Whether the highest or the lowest scores are excluded. For `influence`, "
        "either is reasonable.",
    )
    seed: NonNegativeInt = Field(
        0,
        lt=2**32,
        description="The random seed for the `random` score, the folds and a network's training.",
    )
    epochs: PositiveInt | None = Field(
        None, le=100_000, description="How many epochs a network is trained for; 300 by default."
    )
    passes: PositiveInt = Field(
        20, le=10_000, description="How many times `mc_dropout` predicts each trial."
    )

    @model_validator(mode="after")
    def _suits_the_model(self) -> Self:
        networks = "Set `model` to eegnet, shallow or deep"
        if self.model == "linear" and self.score == "mc_dropout":
            raise SettingError(
                "score",
                f"is mc_dropout, but the linear model has no dropout. {networks}, or use "
                "self_influence.",
            )
        if self.model == "linear" and self.epochs:
            raise SettingError(
                "epochs",
                f"is set, but the linear model has no epochs. {networks}, or leave it out.",
            )
        return self

    def plan(self, layout: Layout) -> None:
        super().plan(layout)
        if self.model != "linear":
            needed_by = f"`prune` with the model {self.model}"
            require_extra("models", "torch", "braindecode", needed_by=needed_by)
            if layout.channels and layout.rate and layout.seconds:
                samples = round(layout.seconds * layout.rate)
                self._require_fit(Task(("",) * layout.channels, samples, layout.rate, ()))

    def _require_fit(self, task: Task) -> None:
        network = DECODERS.get(self.model)
        assert network
        try:
            network().check(task)
        except InputError as error:
            raise InputError(
                f"prune.model is {self.model}, which cannot take trials of {len(task.channels)} "
                f"channels and {task.samples} samples. Use linear, or build trials with more "
                "channels or samples."
            ) from error

    def apply(self, corpus: Corpus, log: CurationLog) -> None:
        features = corpus.features(log)
        if obstacle := self._obstacle(features):
            _note(corpus, log, "not_pruned", obstacle)
            return
        scorer = self._scorer(corpus, features)
        (scores,) = scorer.scores([np.ones(len(features), dtype=bool)])
        if not np.isfinite(scores).all():
            _note(corpus, log, "not_pruned", f"the {self.model} model's scores are not finite")
            return
        log.score(self.score, features.rows, scores)
        self._cut(features, scores, self._fraction(scorer, corpus, log), log)

    @property
    def _sign(self) -> int:
        return 1 if self.direction == "highest" else -1

    def _obstacle(self, features: Tangents) -> str | None:
        counts = Counter((row.origin.source, row.label) for row in features.rows)
        classes = Counter(source for (source, _), n in counts.items() if n >= _FEWEST_TRIALS)
        if max(classes.values(), default=0) < 2:
            return f"pruning needs a source with two classes of {_FEWEST_TRIALS} training trials"
        if not np.ptp(features.vectors, axis=0).any():
            return "the training trials do not differ"
        if self.score in BY_FOLDS and len(np.unique(features.people)) < 2:
            return f"{self.score} needs two training subjects"
        return None

    def _scorer(self, corpus: Corpus, features: Tangents) -> Scorer:
        if self.model == "linear":
            return Scorer(features, linear_model(features).fit, self.score, self.seed)
        from mibuilder.curation.methods.prune_networks import NetworkModel

        task, examples = corpus.examples(features)
        self._require_fit(task)  # for sources whose shape is known only once they are read
        sources = numbered(row.origin.source for row in features.rows)
        possible = possible_classes(features.labels, sources, len(features.classes))
        training = Training(self.seed, self.epochs, progress=corpus.progress)
        network = NetworkModel(self.model, task, examples, possible, training, self.passes)
        return Scorer(features, network.fit, self.score, self.seed)

    def _fraction(self, scorer: Scorer, corpus: Corpus, log: CurationLog) -> float:
        if self.fraction != "auto":
            return self.fraction
        if len(np.unique(scorer.features.people)) < _FEWEST_TO_CHOOSE:
            detail = f"choosing a cut needs {_FEWEST_TO_CHOOSE} training subjects"
            _note(corpus, log, "not_pruned", detail)
            return 0
        fraction, detail = self._choose(scorer)
        _note(corpus, log, "cut_chosen", detail, fraction)
        return fraction

    def _choose(self, scorer: Scorer) -> tuple[float, str]:
        evidence = try_cuts(scorer, self._sign)
        return evidence.choice, f"chose to cut {100 * evidence.choice:.0f} %; {evidence.describe()}"

    def _cut(self, features: Tangents, scores: Matrix, fraction: float, log: CurationLog) -> None:
        urgency, wanted = self._sign * scores, round(fraction * len(features))
        if not wanted:
            return
        taken = cut(features, np.ones(len(features), dtype=bool), urgency, fraction)
        # If the per-class minimum made the cut too small, every remaining trial counts as spared.
        edge = urgency[taken].min() if taken.sum() == wanted else urgency.min()
        detail = f"among the {self.direction} {100 * fraction:g} % by {self.score} ({self.model})"
        for i in np.flatnonzero(taken | (urgency > edge)):
            row, score, threshold = features.rows[i], scores[i], self._sign * edge
            facts = {"id": row.id, "score": score, "threshold": threshold}
            if taken[i]:
                log.exclude("trial", row.origin, "pruned", detail, **facts)
            else:
                why = "its subject would keep too few of its class"
                log.note("trial", row.origin, "kept", "spared", why, **facts)


class Prune2(Prune):
    __doc__ = Prune.__doc__
    version = 2
    corrections: ClassVar[Mapping[int, str]] = {
        2: "`fraction: auto` cuts only if that clearly beats both no cut and a random cut of "
        "the same size, whereas version 1 can cut on a difference that is only noise. In "
        "both comparisons, the whole 95 % interval of the accuracy gain on held-out subjects "
        "must lie above one percentage point. Wrong labels can hide such a gain, so it is "
        "also enough if accuracy rises and the correlation between the labels and the "
        "model's log-odds clearly grows by more than 5 %."
    }

    def _choose(self, scorer: Scorer) -> tuple[float, str]:
        return clear_cut(scorer, self._sign)


def _note(
    corpus: Corpus, log: CurationLog, reason: str, detail: str, score: float | None = None
) -> None:
    """Record a decision about all training subjects, once for each source."""
    for source in dict.fromkeys(who.source for who in corpus.training_subjects or corpus.subjects):
        log.note("subject", Origin(source), "kept", reason, detail, score=score)
