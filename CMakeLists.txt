cmake_minimum_required(VERSION 3.18)
project(stream_dap LANGUAGES CXX)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)

set(SOLVER stream_dap/solver)
file(GLOB SOURCES CONFIGURE_DEPENDS ${SOLVER}/binding/*.cpp ${SOLVER}/kernel/*.cpp)
file(GLOB HEADERS CONFIGURE_DEPENDS ${SOLVER}/binding/*.hpp ${SOLVER}/kernel/*.hpp)
nanobind_add_module(_native NOMINSIZE ${SOURCES})
target_compile_features(_native PRIVATE cxx_std_17)
# The grid arithmetic needs each operation rounded on its own: no fused multiply-add, no fast-math.
target_compile_options(_native PRIVATE -ffp-contract=off -fno-fast-math -Wall -Wno-psabi)
install(TARGETS _native LIBRARY DESTINATION ${SOLVER})

# Any edit may break ties another way, so stored records say which source wrote them.
foreach(FILE IN LISTS SOURCES HEADERS)
  file(SHA256 ${FILE} FILE_HASH)
  string(SHA256 SOURCE_HASH "${SOURCE_HASH}${FILE_HASH}")
endforeach()
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${SOURCES} ${HEADERS})
set_source_files_properties(${SOLVER}/binding/module.cpp PROPERTIES COMPILE_DEFINITIONS DAP_SOURCE_HASH="${SOURCE_HASH}")
