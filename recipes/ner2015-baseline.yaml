name: ner2015-baseline
version: 1.0.0
description: Responses to right and wrong letters in a P300 speller, only resampled.
source: {name: ner2015}
cleaning: baseline@1
