"""The classes and functions with which another package can add a source or a step.

Subclass one of the base classes, give it a `name`, and register it under that name in the
entry-point group `mibuilder.sources`, `mibuilder.steps` (cleaning) or `mibuilder.curation`.
"""

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import BrokenRecording, SettingError
from mibuilder.core.records import Cue, Origin, Recording, Row, Trials
from mibuilder.core.settings import Layout
from mibuilder.curation.base import CurationStep
from mibuilder.curation.corpus import Corpus, CurationLog
from mibuilder.formats.mne_raw import MneFile
from mibuilder.formats.readers import open_file
from mibuilder.sources.base import Entry, Listing, Source
from mibuilder.sources.download.hosted import HostedSource, Parcel, Remote
from mibuilder.sources.events.cues import labelled_cues
from mibuilder.sources.facts import Citation, Facts
from mibuilder.sources.local_copy import LocalCopy
from mibuilder.sources.recordings import to_recording, with_cues
from mibuilder.steps.base import GroupStep, RecordingStep, TrialStep

__all__ = [
    "BrokenRecording",
    "Citation",
    "Corpus",
    "Cue",
    "CurationLog",
    "CurationStep",
    "DecisionLog",
    "Entry",
    "Facts",
    "GroupStep",
    "HostedSource",
    "Layout",
    "Listing",
    "LocalCopy",
    "MneFile",
    "Origin",
    "Parcel",
    "Recording",
    "RecordingStep",
    "Remote",
    "Row",
    "SettingError",
    "Source",
    "TrialStep",
    "Trials",
    "labelled_cues",
    "open_file",
    "to_recording",
    "with_cues",
]
