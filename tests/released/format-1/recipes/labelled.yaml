name: labelled
version: 1.10.0
description: Simulated trials, of which some are dropped and some excluded.
source:
  name: files
  path: ../recordings
  pattern: "{subject}/{session}_{run}.edf"
  alias: lab
  labels: {T1: left_hand, 769: right_hand}
  task_seconds: 1
  mains: 50
  rename: {Channel 1: C3}
  unit: uV
  license: cc0-1.0
  citation: Simulated for mibuilder's tests.
cleaning:
  - bandpass: {low: 8, high: 24}
  - resample: {rate: 64}
  - trials: {start: 0, duration: 1}
  - reject_amplitude: {limit: 300}
  - channels: {template: [C3, Cz, C4, Pz]}
  - align: {by: session}
curation:
  - drop: {sessions: {ann: [2]}, why: Planted.}
  - prune: {score: self_influence, fraction: 0.2}
splits: {validation: [cat], test: [dan]}
