cmake_minimum_required(VERSION 3.18)
project(stream_dap LANGUAGES CXX)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)

set(SOLVER stream_dap/solver)
nanobind_add_module(_native NOMINSIZE
  ${SOLVER}/binding.cpp ${SOLVER}/kernel/changes.cpp ${SOLVER}/kernel/codec.cpp ${SOLVER}/kernel/solve.cpp)
target_compile_features(_native PRIVATE cxx_std_17)
# The grid arithmetic needs each operation rounded on its own: no fused multiply-add, no fast-math.
target_compile_options(_native PRIVATE -ffp-contract=off -fno-fast-math -Wall -Wno-psabi)
install(TARGETS _native LIBRARY DESTINATION ${SOLVER})
