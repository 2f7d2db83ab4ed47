cmake_minimum_required(VERSION 3.20)
project(mighty_planner)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB messages RELATIVE ${PROJECT_SOURCE_DIR} CONFIGURE_DEPENDS msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages} DEPENDENCIES geometry_msgs std_msgs)

# ament_python_install_package would clash with rosidl's target of the same name.
# rosidl installs an empty __init__.py there; ours comes later, and so replaces it.
# With --symlink-install a link replaces it anyway, and this removal would run last and take ours.
if(NOT AMENT_CMAKE_SYMLINK_INSTALL)
  install(CODE "file(REMOVE \"\$ENV{DESTDIR}\${CMAKE_INSTALL_PREFIX}/${PYTHON_INSTALL_DIR}/${PROJECT_NAME}/__init__.py\")")
endif()
install(DIRECTORY ${PROJECT_NAME} DESTINATION ${PYTHON_INSTALL_DIR} PATTERN __pycache__ EXCLUDE)

function(install_command name module destination)
  # Executable already here, since --symlink-install only links to it.
  configure_file(resource/command.in commands/${name} @ONLY
    FILE_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
  install(PROGRAMS ${PROJECT_BINARY_DIR}/commands/${name} DESTINATION ${destination})
endfunction()

# Each *_node.py in the package is an executable of that name.
file(GLOB_RECURSE nodes RELATIVE ${PROJECT_SOURCE_DIR}/${PROJECT_NAME} CONFIGURE_DEPENDS ${PROJECT_NAME}/*_node.py)
foreach(path ${nodes})
  get_filename_component(node ${path} NAME_WE)
  string(REGEX REPLACE "\\.py$" "" module ${path})
  string(REPLACE "/" "." module ${module})
  install_command(${node} ${module} lib/${PROJECT_NAME})
endforeach()
install_command(mighty tools.cli.main lib/${PROJECT_NAME})
install_command(mighty tools.cli.main bin)

foreach(folder config gazebo launch rviz)
  if(EXISTS ${PROJECT_SOURCE_DIR}/${folder})
    install(DIRECTORY ${folder} DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)
  endif()
endforeach()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
