# rtgc-bench starts one worker process for each measurement. There is a worker for each way of allocating, and the
# folder of a workload says which of them it is compiled into.
enable_language(CXX)
find_package(Threads REQUIRED)
find_package(benchmark REQUIRED)
find_library(BENCH_BOEHM gc REQUIRED)
find_library(BENCH_MIMALLOC mimalloc)
find_library(BENCH_JEMALLOC jemalloc)

add_compile_definitions(_GNU_SOURCE BENCH_BUILD="${PROJECT_BINARY_DIR}" BENCH_INPUTS="${CMAKE_CURRENT_SOURCE_DIR}/programs"
  BENCH_MIMALLOC="${BENCH_MIMALLOC}" BENCH_JEMALLOC="${BENCH_JEMALLOC}")
add_compile_options(-O2 -Wall -Wextra -Wshadow -fno-builtin-malloc -fno-builtin-calloc -fno-builtin-realloc
  -fno-builtin-free)
include_directories(harness)

add_library(bench-harness OBJECT harness/figures.c harness/peers.c harness/programs.c harness/stalls.c harness/worker.c)
add_executable(rtgc-bench harness/driver.c harness/gbench.cc harness/peers.c)
target_link_libraries(rtgc-bench PRIVATE benchmark::benchmark)

file(GLOB untyped CONFIGURE_DEPENDS workloads/untyped/*.c)
file(GLOB typed CONFIGURE_DEPENDS workloads/typed/*.c)
file(GLOB precise CONFIGURE_DEPENDS workloads/precise/*.c)

function(add_worker kind library)
  add_executable(worker-${kind} harness/heap-${kind}.c ${ARGN})
  target_compile_definitions(worker-${kind} PRIVATE BENCH_HEAP="heap-${kind}.h")
  target_link_libraries(worker-${kind} PRIVATE bench-harness ${library} Threads::Threads m ${CMAKE_DL_LIBS})
  add_dependencies(rtgc-bench worker-${kind})
endfunction()
add_worker(malloc "" ${untyped} ${typed})
add_worker(boehm ${BENCH_BOEHM} ${untyped} ${typed})
add_worker(precise rtgc ${typed} ${precise})

add_executable(bench-trivial programs/trivial.c)
add_dependencies(rtgc-bench bench-trivial rtgc)

foreach(name no-free leaker)
  add_library(bench-${name} MODULE ../t/fixtures/lib${name}.c)
  set_target_properties(bench-${name} PROPERTIES PREFIX "" OUTPUT_NAME ${name})
  add_dependencies(rtgc-bench bench-${name})
endforeach()
