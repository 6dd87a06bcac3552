name: ner2015
version: 1.0.0
description: Responses to right and wrong letters in a P300 speller, band-passed.
source: {name: ner2015}
cleaning:
  - bandpass: {low: 1, high: 40}
  - trials: {start: 0, duration: 1.3}
