name: tueg-baseline
version: 1.0.0
description: The same windows of clinical EEG, only resampled.
source: {name: tueg}
cleaning: baseline@1
