# Drops only the published list of bad sessions, which leaves 1720 of 2400 training trials, as in
# "System Description Paper: MI-based Brain-Computer Interface for MTC AI Competition".
- drop:
    why: on Team Imitation's list of motor-imagery sessions with extreme artifacts
    must_exist: false
    sessions:
      S2: [7]
      S3: [7]
      S5: [6, 7]
      S6: [3]
      S8: [1, 2, 3, 4, 5]
      S9: [1, 5, 7]
      S10: [1]
      S11: [2, 4, 7, 8]
      S12: [3, 4, 5, 6, 7]
      S13: [1, 2, 3, 4, 7]
      S14: [1]
      S15: [7]
      S17: [6]
      S18: [1, 2, 3, 4, 6, 7, 8]
      S19: [1, 2, 3, 4, 5, 6, 7, 8]
      S21: [1, 2, 3, 4, 6, 8]
      S22: [1, 6]
      S23: [1, 2, 3]
      S24: [1, 3]
      S25: [1]
      S27: [1, 4, 5]
      S28: [8]
      S29: [4, 7]
      S30: [1, 3]
