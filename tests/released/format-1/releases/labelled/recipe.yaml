name: labelled
version: '1.10.0'
description: Simulated trials, of which some are dropped and some excluded.
labels: null
engine: fast
source:
  name: files
  subjects: null
  unit: uV
  holds_rights: false
  labels:
    T1: left_hand
    '769': right_hand
  new_labels: []
  task_seconds: 1.0
  mains: 50.0
  rename: {Channel 1: C3}
  montage: null
  license: cc0-1.0
  citation: Simulated for mibuilder's tests.
  alias: lab
  pattern: '{subject}/{session}_{run}.edf'
  rate: null
  stream: null
  events: null
cleaning:
- bandpass: {low: 8.0, high: 24.0, above_nyquist: refuse}
- resample: {rate: 64.0}
- trials: {start: 0.0, duration: 1.0}
- reject_amplitude: {factor: 4.0, limit: 300.0}
- channels:
    template: [C3, Cz, C4, Pz]
    method: auto
- align: {by: session, mean: euclidean}
curation:
- drop:
    subjects: []
    sessions:
      ann:
      - '2'
    why: Planted.
    held_out: false
    must_exist: true
- prune: {score: self_influence, fraction: 0.2, model: linear, direction: highest, seed: 0, epochs: null,
    passes: 20}
splits:
  validation: [cat]
  test: [dan]
  train: []
  seed: 0
