name: ner2015
version: 1.0.0
description: Responses to right and wrong letters in a P300 speller, cleaned by SPEED.
source: {name: ner2015}
cleaning: speed-downstream@1
