# The default nav2_params_file of nav2.launch.py. All else is at Nav2's own defaults.
amcl:
  ros__parameters:
    base_frame_id: base_link
    # Variances of the odometry, for each square metre or radian of motion. 0.02 is an error of 14%.
    # At the stock 0.2, AMCL states an error of about 0.3 m, and plans would count on that.
    alpha1: 0.02
    alpha2: 0.02
    alpha3: 0.02
    alpha4: 0.02
    alpha5: 0.02
    # For a holonomic base: nav2_amcl::OmniMotionModel
    robot_model_type: nav2_amcl::DifferentialMotionModel
