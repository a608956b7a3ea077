find_package(Threads REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS tandemq/*/*.cpp)
list(FILTER sources EXCLUDE REGEX "instantiate\\.cpp$")
add_library(tandemq STATIC ${sources})
target_include_directories(tandemq PUBLIC .)
target_compile_options(tandemq PRIVATE ${TANDEMQ_WARNINGS})
target_link_libraries(tandemq PUBLIC Threads::Threads)

# Only the kernels are compiled for a wider instruction set, and dispatch.cpp picks among them.
function(add_kernels name)
  add_library(kernels_${name} OBJECT tandemq/kernels/instantiate.cpp)
  target_include_directories(kernels_${name} PRIVATE .)
  target_compile_definitions(kernels_${name} PRIVATE TANDEMQ_ISA=${name} TANDEMQ_KERNELS=${name}_kernels)
  target_compile_options(kernels_${name} PRIVATE ${TANDEMQ_WARNINGS} -ffp-contract=fast ${ARGN})
  target_sources(tandemq PRIVATE $<TARGET_OBJECTS:kernels_${name}>)
endfunction()

add_kernels(baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64|amd64)$")
  target_compile_definitions(tandemq PRIVATE TANDEMQ_X86)
  # On Windows, GCC spills wide vectors to a stack that it aligns to only 16 bytes (its bug 54412).
  if(WIN32 AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    set(unaligned -Wa,-muse-unaligned-vector-move)
  endif()
  add_kernels(avx2 -mavx2 -mfma ${unaligned})
  add_kernels(avx512 -mavx512f -mavx512vl -mavx512dq -mfma -mprefer-vector-width=512 ${unaligned})
endif()
