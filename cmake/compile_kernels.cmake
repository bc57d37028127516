# Fill the user's cache of kernels, so that the first start need not compile them. If that fails, as
# it does without numba, the build goes on, and the first start says what is missing.
set(prefix "$ENV{DESTDIR}${CMAKE_INSTALL_PREFIX}")
get_filename_component(packages "${prefix}/${package_dir}" DIRECTORY)
execute_process(
  COMMAND "${CMAKE_COMMAND}" -E env "PYTHONPATH=${packages}:$ENV{PYTHONPATH}"
    "${prefix}/bin/ik" compile
  WORKING_DIRECTORY "${prefix}"
  ERROR_QUIET)
