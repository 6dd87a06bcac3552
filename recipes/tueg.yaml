name: tueg
version: 1.0.0
description: Temple University Hospital's clinical EEG in one-minute windows, cleaned by SPEED.
source: {name: tueg}
cleaning: speed@1
