name: tueg-ica
version: 1.0.0
description: The same windows of clinical EEG, cleaned by SPEED with ICA.
source: {name: tueg}
cleaning: speed-ica@1
