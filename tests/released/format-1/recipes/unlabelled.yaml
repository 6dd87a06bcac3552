name: unlabelled
version: 1.0.0
description: Simulated windows, in microvolts.
engine: reference
source:
  name: files
  path: ../recordings
  pattern: "{subject}/{session}_{run}.edf"
  alias: lab
  subjects: [bob]
  rename: {Channel 1: C3}
  license: CC0 1.0
cleaning:
  - bandpass: {low: 1}
  - {trials: {duration: 1}, when: labelled}
  - {windows: {duration: 4}, when: unlabelled}
curation: none
splits: none
