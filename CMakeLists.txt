cmake_minimum_required(VERSION 3.26)
project(tandemq LANGUAGES CXX)

option(TANDEMQ_TESTS "Build the core's own tests" OFF)
set(TANDEMQ_SANITIZE "" CACHE STRING "The sanitizers to build with, such as address,undefined")
option(TANDEMQ_WERROR "Treat warnings as errors" OFF)

# Most of a build goes on reading headers, so files are compiled together. But clang-tidy needs a
# command for each.
if(NOT CMAKE_EXPORT_COMPILE_COMMANDS)
  set(CMAKE_UNITY_BUILD ON)
  set(CMAKE_UNITY_BUILD_BATCH_SIZE 12)
endif()

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

# Some compilers accept -std=c++17 but lack these, and would fail with pages of template errors.
# The features are tried, since Clang's version does not tell which standard library it uses.
include(CheckCXXSourceCompiles)
check_cxx_source_compiles([[
  #include <numeric>
  typedef float Floats __attribute__((vector_size(8)));
  typedef double Doubles __attribute__((vector_size(16)));
  int main() {
    const Doubles wide = __builtin_convertvector(Floats{}, Doubles);
    const double values[] = {wide[0]};
    return std::reduce(values, values + 1) > 0;
  }]] TANDEMQ_COMPILER_SUFFICES)
if(NOT TANDEMQ_COMPILER_SUFFICES)
  unset(TANDEMQ_COMPILER_SUFFICES CACHE)
  message(FATAL_ERROR
    "tandemq needs GCC 9.3 or later, or a Clang with as new a standard library. "
    "${CMAKE_CXX_COMPILER} (${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION}) lacks "
    "std::reduce or __builtin_convertvector. Name a newer compiler in the variable CXX.")
endif()

# The bounds rest on IEEE arithmetic, so a user's -ffast-math is undone.
add_compile_options(-fno-fast-math)
add_link_options(-fno-fast-math -fno-unsafe-math-optimizations)
set(TANDEMQ_WARNINGS -Wall -Wextra -Wpedantic -Wshadow $<$<BOOL:${TANDEMQ_WERROR}>:-Werror>)

if(TANDEMQ_SANITIZE)
  add_compile_options(-O1 -g1 -fsanitize=${TANDEMQ_SANITIZE} -fno-sanitize-recover=all)
  add_link_options(-fsanitize=${TANDEMQ_SANITIZE})
elseif(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()

add_subdirectory(cpp)

# Without this flag, GCC 9 writes AVX-512 moves that cannot be assembled. Every processor with
# AVX-512VL and DQ also has BW.
if(TARGET kernels_avx512 AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU"
   AND CMAKE_CXX_COMPILER_VERSION VERSION_LESS 12)
  target_compile_options(kernels_avx512 PRIVATE -mavx512bw)
endif()

if(TANDEMQ_TESTS)
  enable_testing()
  add_subdirectory(cpp/tests)
endif()

if(SKBUILD)
  find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
  find_package(pybind11 CONFIG REQUIRED)
  # Link-time optimisation could carry one instruction set's code into another's.
  pybind11_add_module(_core NO_EXTRAS src/module.cpp src/chain.cpp src/given.cpp src/line.cpp
                      src/periodic.cpp src/series.cpp src/solver.cpp)
  target_compile_options(_core PRIVATE ${TANDEMQ_WARNINGS} -O1)
  target_link_libraries(_core PRIVATE tandemq)
  install(TARGETS _core DESTINATION tandemq)
  add_subdirectory(src/simulator)
endif()
