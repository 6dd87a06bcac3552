"""Which subjects are held out."""

import hashlib
from collections.abc import Collection, Sequence
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from mibuilder.core.errors import SettingError
from mibuilder.core.settings import Options
from mibuilder.core.vocabulary.subjects import Roster, find_subjects

Share = Annotated[float, Field(ge=0, lt=1)]
_HELD_OUT = ("test", "validation")


class Splits(Options):
    """The subjects in `validation` and `test`, as shares or as lists. The others are in `train`."""

    validation: Share | tuple[str, ...] = Field(
        0.1, description="A share of the subjects, or a list of them."
    )
    test: Share | tuple[str, ...] = Field(
        0.2, description="A share of the subjects, or a list of them."
    )
    train: tuple[str, ...] = Field((), description="Subjects that always stay in `train`.")
    seed: int = Field(0, description="The random seed that decides which subjects are held out.")

    @model_validator(mode="before")
    @classmethod
    def _no_default_share_beside_a_list(cls, given: Any) -> Any:
        """If one held-out split is a list, the other defaults to empty instead of to a share."""
        if isinstance(given, dict) and any(isinstance(given.get(k), list) for k in _HELD_OUT):
            return dict.fromkeys(_HELD_OUT, 0.0) | given
        return given

    @model_validator(mode="after")
    def _leaves_some_for_training(self) -> Self:
        if sum(self._share(split) for split in _HELD_OUT) >= 1:
            raise SettingError("", "holds out every subject. Keep validation + test below 1.")
        return self

    @property
    def is_default(self) -> bool:
        return self.model_dump() == Splits().model_dump()

    def assign(self, rosters: Sequence[Roster], fixed: Collection[str]) -> dict[str, str]:
        """Return every subject's split, by full name.

        `fixed` holds the prefixes of the sources whose list of subjects cannot grow.
        """
        splits: dict[str, str] = {}
        for roster in rosters:
            drawn = self._by_exact_share(roster) if roster.prefix in fixed else self._hashed(roster)
            splits |= {roster.full_name(name): split for name, split in drawn.items()}
        return splits | self._listed(rosters)

    def _listed(self, rosters: Sequence[Roster]) -> dict[str, str]:
        listed: dict[str, str] = {}
        for split in ("train", *_HELD_OUT):
            typed = getattr(self, split)
            try:
                subjects = find_subjects(typed, rosters) if isinstance(typed, tuple) else set()
            except LookupError as error:
                raise SettingError(split, f"is wrong: {error}") from error
            for subject in sorted(subjects):
                if listed.setdefault(subject, split) != split:
                    raise SettingError(
                        split, f"lists {subject}, and so does {listed[subject]}. Keep it in one."
                    )
        return listed

    def _by_exact_share(self, roster: Roster) -> dict[str, str]:
        """Give each split its exact share of a fixed list of subjects."""
        order = sorted(roster.names, key=lambda name: self._draw(roster.full_name(name)))
        splits = dict.fromkeys(order, "train")
        for split in _HELD_OUT:
            share = self._share(split)
            count = min(max(1, int(share * len(splits) + 0.5)), len(order) - 1) if share else 0
            splits |= dict.fromkeys(order[:count], split)
            order = order[count:]
        return splits

    def _hashed(self, roster: Roster) -> dict[str, str]:
        """Choose each subject's split from its name alone, so adding a subject moves no other."""
        test, held_out = self._share("test"), self._share("test") + self._share("validation")
        draws = {name: self._draw(name) for name in roster.names}
        return {
            name: "test" if draw < test else "validation" if draw < held_out else "train"
            for name, draw in draws.items()
        }

    def _share(self, split: str) -> float:
        value = getattr(self, split)
        return 0.0 if isinstance(value, tuple) else float(value)

    def _draw(self, name: str) -> float:
        digest = hashlib.sha256(f"{self.seed}:{name}".encode()).digest()
        return int.from_bytes(digest[:6], "big") / 2**48
