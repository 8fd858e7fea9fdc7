# t/GROUP/NAME.c (or .cc) becomes the TAP program t/GROUP/NAME.t in the build folder, linked to the library.
# Those in t/unit are linked to its object files instead, and those in t/libgc to our libgc.so.1.
# Scripts, t/GROUP/NAME.t, run from the source tree.
enable_language(CXX)
find_package(Threads REQUIRED)

add_library(t-support STATIC lib/hazard.c lib/support.c)
target_include_directories(t-support PRIVATE ${PROJECT_SOURCE_DIR}/precise-api/include)
target_compile_definitions(t-support PRIVATE _GNU_SOURCE)
target_compile_options(t-support PRIVATE -fno-builtin)

# Fixtures know nothing of the library. t/fixtures/libNAME.c becomes a plug-in, and any other NAME.c a program.
file(GLOB fixtures CONFIGURE_DEPENDS fixtures/*.c fixtures/*.cc)
foreach(source ${fixtures})
  get_filename_component(name ${source} NAME_WE)
  set(target t-fixtures-${name})
  if(name MATCHES ^lib)
    add_library(${target} MODULE ${source})
  else()
    add_executable(${target} ${source})
  endif()
  set_target_properties(${target} PROPERTIES
    PREFIX "" OUTPUT_NAME ${name} RUNTIME_OUTPUT_DIRECTORY fixtures LIBRARY_OUTPUT_DIRECTORY fixtures)
  target_compile_definitions(${target} PRIVATE _GNU_SOURCE)
  target_compile_options(${target} PRIVATE -fno-builtin)
  target_link_libraries(${target} PRIVATE Threads::Threads)
endforeach()

# t/precise/examples.t builds and runs the examples as a user would. This is for the linter's sake.
file(GLOB examples CONFIGURE_DEPENDS ../docs/examples/*.c)
add_library(t-examples OBJECT EXCLUDE_FROM_ALL ${examples})
target_link_libraries(t-examples PRIVATE rtgc)

file(GLOB tests CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} */*.c */*.cc)
list(FILTER tests EXCLUDE REGEX "^(lib|fixtures)/")
foreach(source ${tests})
  get_filename_component(group ${source} DIRECTORY)
  get_filename_component(name ${source} NAME_WE)
  set(target t-${group}-${name})
  add_executable(${target} ${source})
  set_target_properties(${target} PROPERTIES OUTPUT_NAME ${name}.t RUNTIME_OUTPUT_DIRECTORY ${group})
  target_include_directories(${target} PRIVATE lib)
  target_compile_definitions(${target} PRIVATE _GNU_SOURCE)
  target_compile_options(${target} PRIVATE -fno-builtin)
  # Linking to rtgc adds -fexceptions, under which pthread_cleanup_push is not what a preloaded C program has.
  if(group STREQUAL threads AND source MATCHES "\\.c$")
    set_source_files_properties(${source} PROPERTIES COMPILE_OPTIONS -fno-exceptions)
  endif()
  if(group STREQUAL unit)
    target_link_libraries(${target} PRIVATE t-support rtgc_objects)
    target_link_options(${target} PRIVATE LINKER:-z,now)
  elseif(group STREQUAL libgc)
    target_link_libraries(${target} PRIVATE rtgc_libgc)
  else()
    target_link_libraries(${target} PRIVATE t-support rtgc)
    target_link_options(${target} PRIVATE LINKER:--no-as-needed)
  endif()
  target_link_libraries(${target} PRIVATE Threads::Threads m)
endforeach()
