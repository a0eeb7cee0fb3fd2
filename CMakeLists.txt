cmake_minimum_required(VERSION 3.18...4.0)
project(kerneldist LANGUAGES CXX)

string(COMPARE NOTEQUAL "${SKBUILD}" "" from_pip)
option(KERNELDIST_OPENMP "Let OpenMP govern the threads, where the compiler has it" ON)
option(KERNELDIST_WERROR "Treat warnings as errors" OFF)
option(KERNELDIST_UNITY "Compile each folder as one unit: a quicker first build, slower edits" ${from_pip})

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
# Link-time optimisation could move AVX-512 code into functions that older processors run.
set(CMAKE_INTERPROCEDURAL_OPTIMIZATION OFF)

add_compile_options(-Wall -Wextra -Wconversion -Wshadow -fno-math-errno)
if(KERNELDIST_WERROR)
  add_compile_options(-Werror)
endif()
include_directories(cpp/include cpp/src)

add_library(core STATIC
  cpp/src/align/grid_align.cpp
  cpp/src/align/grid_cells.cpp
  cpp/src/align/jets.cpp
  cpp/src/align/jets_direct.cpp
  cpp/src/align/jets_lattice.cpp
  cpp/src/align/neighbours.cpp
  cpp/src/align/newton.cpp
  cpp/src/align/newton_step.cpp
  cpp/src/align/objective.cpp
  cpp/src/align/pose.cpp
  cpp/src/align/refine.cpp
  cpp/src/align/votes.cpp
  cpp/src/cluster/basis.cpp
  cpp/src/cluster/cluster_ifgt.cpp
  cpp/src/cluster/cover.cpp
  cpp/src/cluster/many_centres.cpp
  cpp/src/cluster/moments.cpp
  cpp/src/cluster/one_centre.cpp
  cpp/src/cluster/sorted_atoms.cpp
  cpp/src/coreset/ball_search.cpp
  cpp/src/coreset/box_proof.cpp
  cpp/src/coreset/coreset.cpp
  cpp/src/coreset/kernel_rule.cpp
  cpp/src/coreset/mean_proof.cpp
  cpp/src/coreset/merge_reduce.cpp
  cpp/src/coreset/own_field.cpp
  cpp/src/coreset/polish.cpp
  cpp/src/coreset/quantum.cpp
  cpp/src/coreset/range_rule.cpp
  cpp/src/coreset/range_tests.cpp
  cpp/src/coreset/weights.cpp
  cpp/src/exact/centred.cpp
  cpp/src/exact/exact.cpp
  cpp/src/exact/gram.cpp
  cpp/src/exact/pair_sums.cpp
  cpp/src/exact/within.cpp
  cpp/src/features/dot_products.cpp
  cpp/src/features/fourier.cpp
  cpp/src/features/spline_map.cpp
  cpp/src/features/spread_atoms.cpp
  cpp/src/features/spread_moments.cpp
  cpp/src/features/taylor.cpp
  cpp/src/ifgt/boxes.cpp
  cpp/src/ifgt/cells.cpp
  cpp/src/ifgt/chunk.cpp
  cpp/src/ifgt/crowd.cpp
  cpp/src/ifgt/crowd_plan.cpp
  cpp/src/ifgt/energy.cpp
  cpp/src/ifgt/field.cpp
  cpp/src/ifgt/lattice.cpp
  cpp/src/ifgt/near_pairs.cpp
  cpp/src/ifgt/patch.cpp
  cpp/src/ifgt/spread.cpp
  cpp/src/parallel.cpp
  cpp/src/pool.cpp
  cpp/src/permutation/feature_energies.cpp
  cpp/src/permutation/labels.cpp
  cpp/src/permutation/lattice_energies.cpp
  cpp/src/permutation/pair_energies.cpp
  cpp/src/permutation/word_tree.cpp
  cpp/src/search/body.cpp
  cpp/src/search/ladder.cpp
  cpp/src/search/pair_scanner.cpp
  cpp/src/search/pose_search.cpp
  cpp/src/search/rotation_cell.cpp
  cpp/src/search/series.cpp
  cpp/src/search/series_scan.cpp
  cpp/src/search/spectral_scanner.cpp
  cpp/src/search/window.cpp
  cpp/src/simd/dispatch.cpp
  cpp/src/summary.cpp
  cpp/src/transform/direct.cpp
  cpp/src/transform/exact.cpp
  cpp/src/transform/fast.cpp
  cpp/src/transform/plan.cpp
  cpp/src/transform/stencil.cpp
  cpp/src/transform/windows.cpp
  cpp/src/tree/split_tree.cpp
  cpp/src/wspd/decomposition.cpp
  cpp/src/wspd/energy.cpp
  cpp/src/wspd/forecast.cpp
  cpp/src/wspd/judge.cpp
  cpp/src/wspd/moments.cpp
  cpp/src/wspd/nodes.cpp
)
# Compensated sums need each operation rounded as written.
target_compile_options(core PRIVATE -ffp-contract=off)
# This changes no value, and lets a loop with min and max use vectors.
set_source_files_properties(cpp/src/align/grid_cells.cpp PROPERTIES COMPILE_OPTIONS -fno-trapping-math)

if(KERNELDIST_UNITY)
  set_target_properties(core PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
  get_target_property(sources core SOURCES)
  foreach(source IN LISTS sources)
    if(source MATCHES "^cpp/src/([a-z]+)/")
      set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${CMAKE_MATCH_1})
    endif()
  endforeach()
endif()

function(add_simd_level level lanes)
  add_library(simd_${level} OBJECT
    cpp/src/simd/cluster_loops.cpp
    cpp/src/simd/fourier_loops.cpp
    cpp/src/simd/gram_loops.cpp
    cpp/src/simd/label_loops.cpp
    cpp/src/simd/loops.cpp
    cpp/src/simd/transform_loops.cpp
  )
  target_compile_definitions(simd_${level} PRIVATE KD_LEVEL=${level} KD_LANES=${lanes})
  target_compile_options(simd_${level} PRIVATE -ffp-contract=fast ${ARGN})
  target_sources(core PRIVATE $<TARGET_OBJECTS:simd_${level}>)
endfunction()

add_simd_level(baseline 2)
include(CheckCXXSourceCompiles)
check_cxx_source_compiles("#ifndef __x86_64__\n#error\n#endif\nint main() {}" KERNELDIST_X86)
if(KERNELDIST_X86)
  add_simd_level(avx2 4 -mavx2 -mfma)
  add_simd_level(avx512 8 -mavx2 -mfma -mavx512f -mavx512dq -mavx512vl)
endif()

find_package(Threads REQUIRED)
target_link_libraries(core PUBLIC Threads::Threads)
if(KERNELDIST_OPENMP)
  find_package(OpenMP COMPONENTS CXX)
  if(OpenMP_CXX_FOUND)
    target_link_libraries(core PRIVATE OpenMP::OpenMP_CXX)
  endif()
endif()

if(SKBUILD OR KERNELDIST_PYTHON)
  set(PYBIND11_FINDPYTHON ON)
  find_package(pybind11 CONFIG REQUIRED)
  pybind11_add_module(_core NO_EXTRAS
    cpp/bindings/cluster.cpp
    cpp/bindings/coreset.cpp
    cpp/bindings/exact.cpp
    cpp/bindings/fourier.cpp
    cpp/bindings/gaussian_features.cpp
    cpp/bindings/grid.cpp
    cpp/bindings/inputs.cpp
    cpp/bindings/lattice.cpp
    cpp/bindings/local.cpp
    cpp/bindings/means.cpp
    cpp/bindings/module.cpp
    cpp/bindings/permutation.cpp
    cpp/bindings/ranges.cpp
    cpp/bindings/runtime.cpp
    cpp/bindings/scan.cpp
    cpp/bindings/search.cpp
    cpp/bindings/summary.cpp
    cpp/bindings/transform.cpp
    cpp/bindings/wspd.cpp
  )
  # The bindings do no heavy work, and pybind11's templates are slow to compile: do that once.
  target_compile_options(_core PRIVATE $<$<CONFIG:Release>:-O1>)
  set_target_properties(_core PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  target_link_libraries(_core PRIVATE core)
  install(TARGETS _core LIBRARY DESTINATION kerneldist)
endif()
