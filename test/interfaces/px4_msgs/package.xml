<?xml version="1.0"?>
<package format="3">
  <name>px4_msgs</name>
  <version>0.0.0</version>
  <description>For tests without a ROS install: the wire layout of PX4/px4_msgs, release 1.17</description>
  <maintainer email="maintainers@example.org">mighty_planner maintainers</maintainer>
  <license>BSD-3-Clause</license>
  <member_of_group>rosidl_interface_packages</member_of_group>
  <export><build_type>ament_cmake</build_type></export>
</package>
