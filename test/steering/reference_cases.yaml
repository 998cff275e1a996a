# Twelve variations on the paper's example, with answers that this package did not compute: they
# come from a separate CVXPY model solved by Clarabel. Never put a result of ours in their place.
#
# An `answer` is the optimal expected cost, or `infeasible`. A `scenario` is a scenario file, in
# which `<<` takes over the keys of an earlier one.

paper_no_walls:
  answer: 262.47061
  scenario: &free
    version: 1
    horizon: 20
    model: &model
      dt: 0.2
      G: 0.01
      C: [[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
      D: [0.1, 0.003, 0.003]
    start: &start
      mean: [1.5, 3.5, 1.5, 8.5]
      estimate_covariance: [0.08, 0.09, 0.006, 0.006]
      error_covariance: [0.02, 0.01, 0.014, 0.014]
    goal: &goal
      mean: [10.5, 8.5, 0, 0]
      covariance: [0.03, 0.03, 0.003, 0.003]
      covariance_mode: equal
    cost: {Q: 0, R: 1}

# The goal's own spread already crosses the upper wall too often.
paper_as_printed:
  answer: infeasible
  scenario: &printed
    <<: *free
    risk: &risk {state: 0.02, allocation: uniform}
    state_constraints:
    - &upper {normal: [-0.25, 1, 0, 0], offset: 6}
    - &lower {normal: [0.5, -1, 0, 0], offset: -2.1}

paper_open_end:
  answer: 538.82958
  scenario:
    <<: *printed
    state_constraints: [{<<: *upper, steps: [1, 19]}, {<<: *lower, steps: [1, 19]}]

paper_wide:
  answer: 355.92493
  scenario: &wide
    <<: *printed
    state_constraints: [{<<: *upper, offset: 6.75}, *lower]

input_limits:
  answer: 357.10125
  scenario:
    <<: *wide
    goal: &bounded {<<: *goal, covariance_mode: at_most}
    risk: {<<: *risk, input: 0.02}
    input_constraints:
    - {normal: [1, 0], offset: 13}
    - {normal: [-1, 0], offset: 13}
    - {normal: [0, 1], offset: 13}
    - {normal: [0, -1], offset: 13}

known_estimate:
  answer: 353.24531
  scenario:
    <<: *wide
    start: {<<: *start, estimate_covariance: 0}
    goal: *bounded

# The cost pulls towards a straight line at constant speed. Steps 6 to 11 barely measure y.
tracking:
  answer: 334.90779
  scenario:
    <<: *wide
    goal: *bounded
    model:
      <<: *model
      D: [&good [[0.1, 0, 0], [0, 0.003, 0], [0, 0, 0.003]], *good, *good, *good, *good, *good,
          &poor [[2, 0, 0], [0, 0.003, 0], [0, 0, 0.003]], *poor, *poor, *poor, *poor, *poor,
          *good, *good, *good, *good, *good, *good, *good, *good, *good]
    cost:
      Q: [2, 2, 0.1, 0.1]
      R: [1, 0.5]
      reference: [
        [1.5, 3.5, 2.25, 1.25], [1.95, 3.75, 2.25, 1.25], [2.4, 4, 2.25, 1.25],
        [2.85, 4.25, 2.25, 1.25], [3.3, 4.5, 2.25, 1.25], [3.75, 4.75, 2.25, 1.25],
        [4.2, 5, 2.25, 1.25], [4.65, 5.25, 2.25, 1.25], [5.1, 5.5, 2.25, 1.25],
        [5.55, 5.75, 2.25, 1.25], [6, 6, 2.25, 1.25], [6.45, 6.25, 2.25, 1.25],
        [6.9, 6.5, 2.25, 1.25], [7.35, 6.75, 2.25, 1.25], [7.8, 7, 2.25, 1.25],
        [8.25, 7.25, 2.25, 1.25], [8.7, 7.5, 2.25, 1.25], [9.15, 7.75, 2.25, 1.25],
        [9.6, 8, 2.25, 1.25], [10.05, 8.25, 2.25, 1.25]]

# No sensor sees x, so the filter's error in x grows with the horizon. After 100 steps it is above
# the 0.03 that this goal allows, and below the 0.04 of the cases that follow.
filter_floor:
  answer: infeasible
  scenario: {<<: *wide, horizon: 100}

horizon_10:
  answer: 708.04962
  scenario: &timed
    <<: *wide
    horizon: 10
    goal: {<<: *goal, covariance: [0.04, 0.03, 0.003, 0.003]}

horizon_20:
  answer: 355.90606
  scenario: {<<: *timed, horizon: 20}

horizon_50:
  answer: 342.50222
  scenario: {<<: *timed, horizon: 50}

horizon_100:
  answer: 341.76954
  scenario: {<<: *timed, horizon: 100}
