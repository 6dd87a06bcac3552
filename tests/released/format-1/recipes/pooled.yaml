name: pooled
description: Two simulated sources, with events from annotations and from a table.
labels: [left_hand, right_hand]
sources:
  - &lab
    name: files
    path: ../recordings
    pattern: "{subject}/{session}_{run}.edf"
    alias: lab
    subjects: ann,cat
    labels: {T1: left_hand, 769: right_hand}
    mains: 60
    rename: {Channel 1: C3}
    unit: {C4: uV}
    holds_rights: true
  - <<: *lab
    alias: logged
    subjects: [bob]
    labels: {L: left_hand, R: right_hand}
    events: {table: "{stem}_log.csv", onset: time, code: side, unit: ms}
cleaning:
  - average_reference
  - butterworth: {low: 8, high: 24, order: 2}
  - trials: {start: -0.5, duration: 1.5}
  - standardise
curation: [audit_duplicates]
splits: {validation: 0, test: 0.3, train: [lab-ann], seed: 1}
