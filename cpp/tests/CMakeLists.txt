find_path(DOCTEST_INCLUDE_DIR doctest/doctest.h REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_executable(core_tests ${sources})
set_source_files_properties(main.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
target_compile_options(core_tests PRIVATE ${TANDEMQ_WARNINGS} -O0)
target_include_directories(core_tests SYSTEM PRIVATE ${DOCTEST_INCLUDE_DIR})
target_link_libraries(core_tests PRIVATE tandemq)

foreach(suite kernels linalg chain stencil multigrid mdp series threads)
  add_test(NAME ${suite} COMMAND core_tests --test-suite=${suite})
endforeach()
