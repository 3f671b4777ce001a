# Builds the CPU kernels once for each instruction set. devices/cpu.py picks one at run time.
cmake_minimum_required(VERSION 3.18)
project(volkern LANGUAGES NONE)

set(client_alone "The client alone runs on any system, with no compiler: pip install ./clients")
if(NOT "${CMAKE_SYSTEM_NAME} ${CMAKE_SYSTEM_PROCESSOR}" MATCHES "^Linux (x86_64|aarch64)$"
    AND NOT "$ENV{VOLKERN_ALLOW_UNSUPPORTED}")
  message(FATAL_ERROR
    "volkern supports Linux on x86_64 and aarch64, and this is ${CMAKE_SYSTEM_NAME} on "
    "${CMAKE_SYSTEM_PROCESSOR}. Use a Linux container, or WSL 2 on Windows. To try another Unix "
    "all the same, set VOLKERN_ALLOW_UNSUPPORTED=1, and then run `volkern doctor`.\n${client_alone}")
endif()

include(CheckLanguage)
check_language(CXX)
if(CMAKE_CXX_COMPILER)
  enable_language(CXX)
endif()
if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang" OR NOT CMAKE_SIZEOF_VOID_P EQUAL 8)
  message(FATAL_ERROR
    "Building volkern needs a 64-bit g++ or clang++, and none was found. Install one, name it in "
    "CXX, or install a wheel that was built elsewhere: see docs/install.md.\n${client_alone}")
endif()

function(add_kernels name)
  add_library(${name} MODULE kernels/volkern/native/launch_cpu.cpp)
  set_target_properties(${name} PROPERTIES
    PREFIX "lib" SUFFIX ".so" CXX_STANDARD 17 CXX_VISIBILITY_PRESET hidden)
  # Without -fno-tree-pre, g++ 12 silently leaves loops scalar. tests/native checks that it did not.
  target_compile_options(${name} PRIVATE
    -O3 -fno-math-errno -fno-trapping-math -ffp-contract=fast
    $<$<CXX_COMPILER_ID:GNU>:-fno-tree-pre> ${ARGN})
  install(TARGETS ${name} LIBRARY DESTINATION volkern/native)
  if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
    # The kernels call only libc and libm. So a wheel need not depend on the C++ library, nor search
    # the folder of the compiler that built it, which conda's compilers write in.
    target_link_options(${name} PRIVATE LINKER:--as-needed)
    install(CODE "file(RPATH_REMOVE FILE \"\${CMAKE_INSTALL_PREFIX}/volkern/native/lib${name}.so\")")
  endif()
endfunction()

add_kernels(baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  set(avx2 -mavx2 -mfma -mbmi -mbmi2 -mtune=haswell)
  add_kernels(avx2 ${avx2})
  add_kernels(avx512 ${avx2} -mavx512f -mavx512vl -mavx512dq -mavx512bw -mtune=skylake-avx512
    -mprefer-vector-width=512)
endif()
