# Builds the CPU kernels once for each instruction set. devices/cpu.py picks one at run time.
cmake_minimum_required(VERSION 3.18)
project(volkern LANGUAGES CXX)

function(add_kernels name)
  add_library(${name} MODULE kernels/volkern/native/launch_cpu.cpp)
  set_target_properties(${name} PROPERTIES
    PREFIX "lib" SUFFIX ".so" CXX_STANDARD 17 CXX_VISIBILITY_PRESET hidden)
  # Without -fno-tree-pre, g++ 12 silently leaves loops scalar. tests/native checks that it did not.
  target_compile_options(${name} PRIVATE
    -O3 -fno-math-errno -fno-trapping-math -ffp-contract=fast
    $<$<CXX_COMPILER_ID:GNU>:-fno-tree-pre> ${ARGN})
  install(TARGETS ${name} LIBRARY DESTINATION volkern/native)
endfunction()

add_kernels(baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  set(avx2 -mavx2 -mfma -mbmi -mbmi2 -mtune=haswell)
  add_kernels(avx2 ${avx2})
  add_kernels(avx512 ${avx2} -mavx512f -mavx512vl -mavx512dq -mavx512bw -mtune=skylake-avx512
    -mprefer-vector-width=512)
endif()
