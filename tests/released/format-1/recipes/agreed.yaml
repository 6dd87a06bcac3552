name: agreed
version: 1.0.0
description: Simulated trials under an agreement, so that a release hashes their names.
source:
  name: files
  path: ../recordings
  pattern: "{subject}/{session}_{run}.edf"
  labels: {T1: left_hand, 769: right_hand}
  rename: {Channel 1: C3}
  license: other
cleaning:
  - trials: {duration: 1}
  - reject_amplitude: {limit: 300}
curation:
  - drop: {sessions: {ann: [2]}}
  - prune: {score: random, fraction: 0.2, seed: 3}
splits: {test: [dan]}
