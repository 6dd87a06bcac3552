# The baseline for SPEED: the same rate, length and channels, with no cleaning at all.
- resample: {rate: 256}
- {when: labelled, trials: {start: 0, duration: 5}}
- {when: unlabelled, windows: {duration: 60}}
- channels: {template: clinical19, method: zero}
