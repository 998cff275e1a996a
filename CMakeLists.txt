# The one build description: colcon runs it directly, and pip through setup.py.
cmake_minimum_required(VERSION 3.20)
project(ofcs_ros LANGUAGES C CXX)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
# Its version is 1.2 on Humble, 1.5 on Iron and 1.6 on Jazzy.
if(rosidl_default_generators_VERSION VERSION_LESS 1.6)
  message(FATAL_ERROR "ofcs_ros needs ROS 2 Jazzy or Kilted. Humble and Iron are too old: see docs/start/install.md.")
endif()

set(message_dependencies action_msgs builtin_interfaces geometry_msgs std_msgs)
foreach(package IN LISTS message_dependencies)
  find_package(${package} REQUIRED)
endforeach()

# The ROS 2 wheels name include folders of the machine that built them, which CMake refuses.
# A system install has no such folder, so nothing changes there.
get_directory_property(imported IMPORTED_TARGETS)
list(FILTER imported INCLUDE REGEX "__rosidl_generator_py$")
foreach(target IN LISTS imported)
  get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
  set(present "")
  foreach(folder IN LISTS folders)
    if(EXISTS "${folder}")
      list(APPEND present "${folder}")
    endif()
  endforeach()
  set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${present}")
endforeach()

file(GLOB interfaces CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}" msg/*.msg action/*.action)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces} DEPENDENCIES ${message_dependencies})
# Do not hand this machine's folders on in turn. CMake also refuses those inside .venv.
set_property(TARGET ${PROJECT_NAME}__rosidl_generator_py PROPERTY INTERFACE_INCLUDE_DIRECTORIES "")

# The message generator has claimed the Python package's name and its __init__.py, and
# ament_python_install_package refuses a second claim, so our own modules go into its folder.
file(GLOB subpackages CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}" ofcs_ros/*/__init__.py)
list(TRANSFORM subpackages REPLACE "/__init__.py$" "")
install(DIRECTORY ${subpackages} DESTINATION "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}"
  PATTERN "__pycache__" EXCLUDE)
file(GLOB modules CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}" ofcs_ros/*.py)
list(REMOVE_ITEM modules ofcs_ros/__init__.py)
install(FILES ${modules} DESTINATION "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}")
install(DIRECTORY config launch DESTINATION "share/${PROJECT_NAME}"
  PATTERN "__pycache__" EXCLUDE)

# Not the building interpreter's path: the Python dependencies may be in a virtual environment
# that is activated later, and a wheel is built in one environment and run in another.
function(install_executable name module)
  configure_file(cmake/executable.py.in executables/${name} @ONLY
    FILE_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE
                     WORLD_READ WORLD_EXECUTE)
  foreach(destination IN LISTS ARGN)
    install(PROGRAMS "${PROJECT_BINARY_DIR}/executables/${name}" DESTINATION "${destination}")
  endforeach()
endfunction()
install_executable(planner ofcs_ros.nodes.planner.__main__ "lib/${PROJECT_NAME}")
install_executable(plant ofcs_ros.nodes.plant.__main__ "lib/${PROJECT_NAME}")
install_executable(rviz_config ofcs_ros.nodes.rviz_config "lib/${PROJECT_NAME}")
install_executable(ofcs ofcs_ros.cli.main "lib/${PROJECT_NAME}" bin)

function(skipped_test name absent)
  add_test(NAME ${name} COMMAND "${CMAKE_COMMAND}" -E echo "skipped: ${absent} is absent")
  set_tests_properties(${name} PROPERTIES SKIP_REGULAR_EXPRESSION "^skipped")
endfunction()

if(BUILD_TESTING)
  find_package(launch_testing_ament_cmake QUIET)
  execute_process(COMMAND "${Python3_EXECUTABLE}" -c
    "import importlib.util, sys; sys.exit(not importlib.util.find_spec('irsim'))"
    RESULT_VARIABLE no_irsim OUTPUT_QUIET ERROR_QUIET)
  foreach(name sim_launch robot_launch base_launch nav2_launch)
    if(no_irsim AND name MATCHES "^(base|nav2)")
      skipped_test(${name} ir-sim)
    elseif(launch_testing_ament_cmake_FOUND)
      add_launch_test(test/system/${name}_checks.py TARGET ${name} TIMEOUT 900
        PYTHON_EXECUTABLE "${Python3_EXECUTABLE}"
        APPEND_ENV "PYTHONPATH=${PROJECT_SOURCE_DIR}/test/ros"
                   "PYTHONPATH=${PROJECT_SOURCE_DIR}/test/system")
    else()
      skipped_test(${name} launch_testing)
    endif()
  endforeach()
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
