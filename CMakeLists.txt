cmake_minimum_required(VERSION 3.26)
project(stream_dap LANGUAGES CXX)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module ${SKBUILD_SABI_COMPONENT})
find_package(nanobind CONFIG REQUIRED)

set(NATIVE ${PROJECT_SOURCE_DIR}/stream_dap/native)
file(GLOB_RECURSE FILES CONFIGURE_DEPENDS ${NATIVE}/*.cpp ${NATIVE}/*.hpp)

# Any edit may break ties another way, so stored records say which source wrote them.
# The hash has a file of its own, or every edit would also recompile the file that holds it.
foreach(FILE IN LISTS FILES)
  file(SHA256 ${FILE} FILE_HASH)
  string(SHA256 SOURCE_HASH "${SOURCE_HASH}${FILE_HASH}")
endforeach()
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${FILES})
set(HASH_FILE ${PROJECT_BINARY_DIR}/source_hash.cpp)
file(CONFIGURE OUTPUT ${HASH_FILE} CONTENT "extern const char* const source_hash = \"${SOURCE_HASH}\";\n")

# nanobind uses stderr, which neither Python's stable ABI nor Clang's C++ library declares for it.
if(CMAKE_CXX_COMPILER_ID MATCHES "Clang")
  add_compile_options("SHELL:-include stdio.h" -Wno-macro-redefined)
endif()

# More compilers than cores only slow each other down.
cmake_host_system_information(RESULT CORES QUERY NUMBER_OF_LOGICAL_CORES)
set_property(GLOBAL PROPERTY JOB_POOLS cores=${CORES})
set(CMAKE_JOB_POOL_COMPILE cores)

# Takes the sources that fit the pattern out of FILES, and adds one file that includes them all to SOURCES. They then
# share the work on headers and templates, so their private names must differ. An empty level is the build type's own.
function(compile_together NAME LEVEL PATTERN)
  set(PARTS ${FILES})
  list(FILTER PARTS INCLUDE REGEX "/native/(${PATTERN})\\.cpp$")
  list(REMOVE_ITEM FILES ${PARTS})
  list(JOIN PARTS "\"\n#include \"" INCLUDES)
  set(UNIT ${PROJECT_BINARY_DIR}/${NAME}.cpp)
  file(CONFIGURE OUTPUT ${UNIT} CONTENT "#include \"${INCLUDES}\"\n")
  if(NOT CMAKE_BUILD_TYPE STREQUAL "Debug")
    set_source_files_properties(${UNIT} PROPERTIES COMPILE_OPTIONS "${LEVEL}")
  endif()
  set(FILES ${FILES} PARENT_SCOPE)
  set(SOURCES ${SOURCES} ${UNIT} PARENT_SCOPE)
endfunction()

# These start before the small files, so that no core idles at the end.
compile_together(search_doubles "" "matching/search_doubles")
compile_together(search_dense "" "matching/search_dense")
compile_together(search_sparse "" "matching/search_sparse")
compile_together(search_wide -O2 "matching/search_wide")
compile_together(proofs -O2 "(matching|flow)/(audit|prices)")
compile_together(why -O2 "why/[a-z_]+")
foreach(FOLDER binding ingest core flow matching simplex kernel costs)
  compile_together(${FOLDER} "" "${FOLDER}/[a-z_]+")
endforeach()

nanobind_add_module(_native STABLE_ABI NOMINSIZE ${SOURCES} ${FILES} ${HASH_FILE})
# nanobind's own files share most of their headers too.
foreach(LIBRARY nanobind-static nanobind-static-abi3)
  if(TARGET ${LIBRARY})
    set_target_properties(${LIBRARY} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  endif()
endforeach()
target_include_directories(_native PRIVATE ${NATIVE})
target_compile_features(_native PRIVATE cxx_std_17)
# The fixed-point arithmetic needs each operation rounded on its own: no fused multiply-add, no fast-math.
# A char is signed on x86-64 and not on ARM, and both must give the same bytes.
target_compile_options(_native PRIVATE -ffp-contract=off -fno-fast-math -fsigned-char -Wall -Wno-psabi)
# GCC would spend over a second of each file on reading these.
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  target_precompile_headers(_native PRIVATE <algorithm> <array> <atomic> <cmath> <functional> <map> <memory> <optional>
                            <set> <stdexcept> <string> <unordered_map> <variant> <vector> ${NATIVE}/core/simd.hpp)
endif()
install(TARGETS _native LIBRARY DESTINATION stream_dap)
