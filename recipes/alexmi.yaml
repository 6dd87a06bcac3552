name: alexmi
version: 1.0.0
description: Barachant's imagined right hand and foot movements and rest, harmonised.
source: {name: alexmi}
cleaning: clean-mi@1
curation: clean-mi@1
