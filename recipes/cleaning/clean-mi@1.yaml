# For motor imagery: gives every source the same band, rate and channels, then whitens each
# session by Euclidean alignment. It follows the CLEAN-MI pipeline, with MIRepNet's parameters.
# A released version never changes, so every setting is written out.
- bandpass: {low: 8, high: 30}
- resample: {rate: 250}
- trials: {start: 0, duration: 4}
- mend_channels: {flat: 0.05, noisy: 6, correlation: 0.3, max_share: 0.34, method: auto}
- reject_amplitude: {factor: 4, limit: null}
- channels: {template: mi45, method: auto}
- align: {by: session, mean: euclidean}
