from typing import Self

from pydantic import Field

from mibuilder.core.errors import SettingError, some
from mibuilder.core.records import Level, Origin
from mibuilder.core.vocabulary.subjects import Names, Roster, find_subjects
from mibuilder.curation.base import CurationStep, KnownSubjects
from mibuilder.curation.corpus import Corpus, CurationLog


class Drop(CurationStep):
    """Exclude the subjects and sessions that you list.

    If a listed subject is in `validation` or `test`, it is flagged but kept, so that all recipes
    are scored on the same trials. Set `held_out` to exclude it anyway.
    """

    name = "drop"
    subjects: Names = Field((), description="Subjects, such as `[S3, 10-12]`.")
    sessions: dict[str, Names] = Field({}, description="Sessions by subject, such as `{S2: [7]}`.")
    why: str = Field("", description="Your reason, for the manifest.")
    held_out: bool = Field(False, description="Apply the lists to held-out subjects too.")
    must_exist: bool = Field(
        True,
        description="Fail if a listed session does not exist. With `false` it is only flagged, "
        "so that a published list also works on a partial copy of the data.",
    )

    def resolve(self, census: KnownSubjects) -> Self:
        def find(key: str, typed: tuple[str, ...]) -> list[str]:
            try:
                return sorted(find_subjects(typed, census.rosters))
            except LookupError as error:
                raise SettingError(key, f"is wrong: {error}") from error

        sessions: dict[str, tuple[str, ...]] = {}
        for typed, listed in self.sessions.items():
            for subject in find(f"sessions.{typed}", (typed,)):
                roster = Roster(census.sessions.get(subject, listed))
                unknown = [session for session in listed if not roster.find(session)]
                if unknown and self.must_exist:
                    raise SettingError(
                        f"sessions.{typed}",
                        f"lists {some(unknown)}, but {subject} has the sessions "
                        f"{some(roster.names, 20)}. List only those.",
                    )
                found = (name for session in listed for name in roster.find(session))
                sessions[subject] = (*sessions.get(subject, ()), *found, *unknown)
        subjects = tuple(find("subjects", self.subjects))
        return self.model_copy(update={"subjects": subjects, "sessions": sessions})

    def apply(self, corpus: Corpus, log: CurationLog) -> None:
        for subject in corpus.subjects:
            if not self.must_exist:
                self._flag_absent(subject, corpus, log)
            listed: list[tuple[Level, Origin]] = [
                ("session", subject._replace(session=session))
                for session in self.sessions.get(subject.subject, ())
                if session in corpus.sessions(subject)
            ]
            if subject.subject in self.subjects:
                listed = [("subject", subject)]
            for level, origin in listed:
                if corpus.split(subject) == "train" or self.held_out:
                    log.exclude(level, origin, "listed", self.why)
                else:
                    detail = f"kept, as it is in {corpus.split(subject)}; see `drop.held_out`"
                    log.note(level, origin, "flagged", "listed_but_held_out", detail)

    def _flag_absent(self, subject: Origin, corpus: Corpus, log: CurationLog) -> None:
        for session in self.sessions.get(subject.subject, ()):
            if session not in corpus.sessions(subject):
                origin, detail = subject._replace(session=session), "the build has no such session"
                log.note("session", origin, "flagged", "listed_but_absent", detail)
