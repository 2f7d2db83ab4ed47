cmake_minimum_required(VERSION 3.16)
project(livox_ros_driver2)
set(USES std_msgs)
include(../interfaces.cmake)
