# Parameters of the two nodes, at their defaults. docs/reference/ros.md describes each.
# `/**` matches any namespace. Launch sets scenario, seed, lockstep, speed, sensor and use_sim_time.
/**/planner:
  ros__parameters:
    autostart: true
    wait_for_goal: false
    nav2_actions: true
    frame_id: map
    base_frame_id: base_link

    solver: auto
    replan: true
    solve_timeout: 30.0
    blocked_timeout: 0.0  # never give up
    make_way: true

    measurement_timeout: 1.0
    gate: 10.0

    unknown_is_free: false
    map_free_threshold: 25
    map_occupied_threshold: 65
    map_kind: auto  # or occupancy, or costmap
    map_live: auto  # or true, or false
    map_blind_margin: 0.1
    click_radius: 0.3

    # For a real base, choose odometry, pose or odometry_and_pose. The planner then sends cmd_vel.
    sensor: measurement
    odom_frame_id: odom
    trust_pose_covariance: true
    transform_timeout: 0.5
    position_noise: 0.05
    velocity_noise: 0.05
    cmd_vel_type: twist_stamped
    cmd_vel_rate: 50.0
    base_lag: 0.0

/**/plant:
  ros__parameters:
    frame_id: map
    base_frame_id: base_link
    publish_clock: true
    noise_scale: 1.0
    watchdog: 0.5
    start_timeout: 10.0
