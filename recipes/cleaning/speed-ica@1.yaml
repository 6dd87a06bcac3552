# The SPEED pipeline with ICA, for pretraining: windows of 19 channels x 15360 samples.
- windows: {duration: 60}
- quality_gate: {min_channels: 10, bad_ratio: 0.8, oha: 0.8, thv: 0.5, chv: 0.5,
    oha_microvolts: 40, thv_microvolts: 40, chv_microvolts: 80, low: 0.5, high: 100}
- zapline: {max_iterations: 100}
- bad_channels: {uncorrelated_share: 0.05, ransac: true, ransac_correlation: 0.75}
- quality_gate: {min_channels: 10, bad_ratio: 0.8, oha: 0.8, thv: 0.5, chv: 0.5,
    oha_microvolts: 40, thv_microvolts: 40, chv_microvolts: 80, low: 0.5, high: 100}
- detrend
- bandpass: {low: 0.5, high: 100, above_nyquist: skip}
- average_reference
- ica: {probability: 0.8, max_removed: 0.5, max_iterations: 500}
- bad_channels: {uncorrelated_share: 0.05, ransac: true, ransac_correlation: 0.75}
- channels: {template: clinical19, method: spline}
- resample: {rate: 256}
