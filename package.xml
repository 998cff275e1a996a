<?xml version="1.0"?>
<package format="3">
  <name>ofcs_ros</name>
  <version>0.1.0</version>
  <description>
    Chance-constrained output-feedback covariance steering: a planner and controller that
    bounds the probability of a collision over a whole mission, from noisy measurements.
  </description>
  <maintainer email="maintainers@users.noreply.ofcsros.example">Ofcsros maintainers</maintainer>
  <license file="LICENSE">Apache-2.0</license>

  <buildtool_depend>ament_cmake</buildtool_depend>
  <buildtool_depend>ament_cmake_python</buildtool_depend>
  <buildtool_depend>rosidl_default_generators</buildtool_depend>

  <depend>action_msgs</depend>
  <depend>builtin_interfaces</depend>
  <depend>geometry_msgs</depend>
  <depend>nav_msgs</depend>
  <depend>std_msgs</depend>

  <exec_depend>rclpy</exec_depend>
  <exec_depend>rosidl_default_runtime</exec_depend>

  <member_of_group>rosidl_interface_packages</member_of_group>

  <export>
    <build_type>ament_cmake</build_type>
  </export>
</package>
