# SPEED for labelled data. Each recording is cleaned as a whole, with no quality gate, and then
# cut into trials of 19 channels x 1280 samples.
- crop: {before: 0, after: 5}
- zapline: {max_iterations: 100}
- bad_channels: {uncorrelated_share: 0.05, ransac: true, ransac_correlation: 0.75}
- detrend
- bandpass: {low: 0.5, high: 100, above_nyquist: skip}
- average_reference
- resample: {rate: 256}
- trials: {start: 0, duration: 5}
- channels: {template: clinical19, method: spline}
