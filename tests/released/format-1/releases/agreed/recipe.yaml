# Lists of subjects and sessions are withheld under the data's agreement.
# `--replay` supplies the splits and exclusions that they gave.
name: agreed
version: '1.0.0'
description: Simulated trials under an agreement, so that a release hashes their names.
labels: null
engine: fast
source:
  name: files
  subjects: null
  unit: null
  holds_rights: false
  labels:
    T1: left_hand
    '769': right_hand
  new_labels: []
  task_seconds: null
  mains: null
  rename: {Channel 1: C3}
  montage: null
  license: other
  citation: ''
  alias: files
  pattern: '{subject}/{session}_{run}.edf'
  rate: null
  stream: null
  events: null
cleaning:
- trials: {start: 0.0, duration: 1.0}
- reject_amplitude: {factor: 4.0, limit: 300.0}
curation:
- drop:
    subjects: []
    sessions: {}
    why: ''
    held_out: false
    must_exist: true
- prune: {score: random, fraction: 0.2, model: linear, direction: highest, seed: 3, epochs: null, passes: 20}
splits:
  validation: 0.0
  test: []
  train: []
  seed: 0
