name: versioned
version: 1.0.0
source: {name: demo, subjects: 1, seed: 2}
cleaning: clean-mi@1
curation: clean-mi@1
splits: none
