name: tueg
version: 1.0.0
description: Temple University Hospital's clinical EEG in one-minute windows of 19 channels.
source: {name: tueg}
cleaning:
  - windows: {duration: 60}
  - bandpass: {low: 0.5, high: 70}
  - resample: {rate: 256}
  - channels: {template: clinical19}
