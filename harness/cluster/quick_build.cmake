# released.py adds this to an earlier release's build, whose every file would read these headers again.
cmake_language(DEFER CALL target_precompile_headers _native PRIVATE <algorithm> <array> <atomic> <cmath> <functional>
               <map> <memory> <optional> <set> <stdexcept> <string> <variant> <vector>)
if(CMAKE_SYSTEM_PROCESSOR STREQUAL "x86_64")
  cmake_language(DEFER CALL target_precompile_headers _native PRIVATE <immintrin.h>)
endif()
