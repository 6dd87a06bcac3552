name: liu2024
version: 1.0.0
description: Imagined hand movements of acute stroke patients, harmonised.
source: {name: liu2024}
cleaning: clean-mi@1
curation: clean-mi@1
