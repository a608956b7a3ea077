# The simulator links nothing of the core, so that each checks the other.

set(sources _simulator.pyx clock.pxi offers.pxi recursion.pxi regimes.pxi rules.pxi streams.pxi)
set(generated "${CMAKE_CURRENT_BINARY_DIR}/_simulator.cpp")

# Run beside the source, Cython writes no build folder's name into its output, which ccache can
# then reuse.
add_custom_command(
  OUTPUT "${generated}"
  COMMAND Python::Interpreter -m cython --cplus -Werror -Wextra --module-name tandemq._simulator
          _simulator.pyx --output-file "${generated}"
  DEPENDS ${sources}
  WORKING_DIRECTORY "${CMAKE_CURRENT_SOURCE_DIR}"
  VERBATIM)

python_add_library(_simulator MODULE WITH_SOABI "${generated}")
target_include_directories(_simulator PRIVATE "${CMAKE_CURRENT_SOURCE_DIR}")
target_compile_features(_simulator PRIVATE cxx_std_17)
# Without fused multiply-adds, a seed gives the same sums on every processor.
target_compile_options(_simulator PRIVATE -O3 -ffp-contract=off -Wall -Wextra
                                          $<$<BOOL:${TANDEMQ_WERROR}>:-Werror>)
set_target_properties(_simulator PROPERTIES CXX_VISIBILITY_PRESET hidden)
install(TARGETS _simulator LIBRARY DESTINATION tandemq)
