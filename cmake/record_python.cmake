# Runs at every install, so a build in a virtual environment counts whenever it comes, and a later
# one outside it changes nothing. ik_node/programs.py reads the file.
set(record "$ENV{DESTDIR}${CMAKE_INSTALL_PREFIX}/${package_dir}/python.txt")
if(NOT "$ENV{VIRTUAL_ENV}" STREQUAL "")
  file(WRITE "${record}" "$ENV{VIRTUAL_ENV}/bin/python3")
endif()
