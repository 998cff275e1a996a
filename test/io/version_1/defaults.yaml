# Only what version 1 requires, so that its defaults are pinned too.
version: 1
model: {dt: 0.2, G: 0.01, C: 1, D: 0.1}
start: {mean: [0, 0, 0, 0], error_covariance: 0.01}
goal: {mean: [1, 1, 0, 0], covariance: 0.1}
