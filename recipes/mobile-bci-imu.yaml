name: mobile-bci-imu
version: 1.0.0
description: Responses to rare targets while standing, walking and running, without what the inertial sensors predict.
source: {name: mobile-bci, task: erp, rate: 100}
cleaning:
  - bandpass: {low: 0.5, high: 40}
  - regress_motion
  - trials: {start: -0.2, duration: 1}
