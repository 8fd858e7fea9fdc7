cmake_minimum_required(VERSION 3.18)
project(rtgc DESCRIPTION "A drop-in malloc with a concurrent collector" LANGUAGES C ASM)
# Given to project(), it would become the version of a parent that has none.
set(PROJECT_VERSION 0.1.0)

include(CMakePackageConfigHelpers)

option(RTGC_TESTS "Build the tests in t/" OFF)
option(RTGC_BENCH "Build the benchmarks in bench/" OFF)
option(RTGC_WERROR "Treat warnings in the library as errors" OFF)

# These settings hold for a whole build, so as a subproject rtgc leaves them to its parent.
if(CMAKE_SOURCE_DIR STREQUAL PROJECT_SOURCE_DIR)
  option(RTGC_COMMAND "Build the rtgc command" ON)
  include(GNUInstallDirs)
  set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
  if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE RelWithDebInfo CACHE STRING "Build type" FORCE)
  endif()
elseif(NOT CMAKE_INSTALL_INCLUDEDIR)
  set(CMAKE_INSTALL_INCLUDEDIR include)
endif()
set(CMAKE_C_STANDARD 11)

# The object files stand apart so that unit tests can reach hidden functions.
add_library(rtgc_objects OBJECT)
foreach(folder core compat precise-api preload)
  include(${folder}/sources.cmake)
endforeach()
set_target_properties(rtgc_objects PROPERTIES POSITION_INDEPENDENT_CODE ON C_VISIBILITY_PRESET hidden)
target_include_directories(rtgc_objects PUBLIC ${PROJECT_SOURCE_DIR} precise-api/include)
target_compile_definitions(rtgc_objects PUBLIC _GNU_SOURCE)
target_compile_options(rtgc_objects PRIVATE -U_FORTIFY_SOURCE "$<$<COMPILE_LANGUAGE:C>:-ftls-model=initial-exec;\
-fno-plt;-fno-strict-aliasing;-fno-builtin-malloc;-fno-builtin-calloc;-mcx16;-mpopcnt;-Wall;-Wextra;-Wshadow;\
-Wconversion;-Wstrict-prototypes;-Wmissing-prototypes;-Wundef;-Wvla;-Wwrite-strings;-Wformat=2>"
  $<$<BOOL:${RTGC_WERROR}>:-Werror>)

# One library without these marks turns shadow stacks off for the whole process. They are forced because Debian 12's
# start files lack them. Only _init and _fini there are unfit, and as they do nothing they are not called.
target_compile_options(rtgc_objects PRIVATE -fcf-protection=full)
set(RTGC_CET_MARKS LINKER:-z,shstk,-z,ibt,-init,no_init,-fini,no_fini)

add_library(rtgc SHARED $<TARGET_OBJECTS:rtgc_objects>)
add_library(rtgc::rtgc ALIAS rtgc)
set_target_properties(rtgc PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION 0 LINKER_LANGUAGE C)
target_include_directories(rtgc INTERFACE
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/precise-api/include> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
# -fexceptions makes an exception that crosses a C function leave its RTGC_FRAME. -fno-ivopts stops gcc from leaving an
# array's only pointer outside it; clang has no such option, so pkg-config, which cannot tell the compiler, goes without.
target_compile_options(rtgc INTERFACE $<$<COMPILE_LANGUAGE:C>:-fexceptions>
  $<$<OR:$<COMPILE_LANG_AND_ID:C,GNU>,$<COMPILE_LANG_AND_ID:CXX,GNU>>:-fno-ivopts>)
# Under --as-needed the linker would drop it from a program that allocates only through other libraries.
target_link_options(rtgc INTERFACE "LINKER:--push-state,--no-as-needed,$<TARGET_LINKER_FILE:rtgc::rtgc>,--pop-state")
# Bound at load time because the collector's thread has no glibc state with which to run the lazy resolver.
target_link_options(rtgc PRIVATE LINKER:-z,now,-z,nodelete,-z,defs,-z,noexecstack,--as-needed ${RTGC_CET_MARKS})
# The library reaches its own definitions directly, except for those listed. core/elf/libc_entry.S does so for libc's.
target_link_options(rtgc PRIVATE LINKER:--dynamic-list=${PROJECT_SOURCE_DIR}/preload/replaceable.list)
set_target_properties(rtgc PROPERTIES LINK_DEPENDS ${PROJECT_SOURCE_DIR}/preload/replaceable.list)

# libgc's interface on librtgc.so. Naming that as an auxiliary library has the loader put it just in front of this one.
# As a mere dependency it would come after libc, and its malloc and shims would not be used.
add_library(rtgc_libgc SHARED ${RTGC_LIBGC_SOURCES})
set_target_properties(rtgc_libgc PROPERTIES OUTPUT_NAME gc SUFFIX .so.1 LIBRARY_OUTPUT_DIRECTORY rtgc
  C_VISIBILITY_PRESET hidden BUILD_WITH_INSTALL_RPATH ON INSTALL_RPATH "$ORIGIN/..")
target_include_directories(rtgc_libgc PRIVATE ${PROJECT_SOURCE_DIR})
target_compile_definitions(rtgc_libgc PRIVATE _GNU_SOURCE)
target_compile_options(rtgc_libgc PRIVATE $<TARGET_PROPERTY:rtgc_objects,COMPILE_OPTIONS>)
target_link_libraries(rtgc_libgc PRIVATE rtgc)
target_link_options(rtgc_libgc PRIVATE ${RTGC_CET_MARKS}
  LINKER:-z,now,-z,nodelete,-z,defs,-Bsymbolic-functions,--auxiliary=$<TARGET_SONAME_FILE_NAME:rtgc>)

install(TARGETS rtgc_libgc LIBRARY DESTINATION lib/rtgc)
install(TARGETS rtgc EXPORT rtgc LIBRARY DESTINATION lib)
install(DIRECTORY precise-api/include/ DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(EXPORT rtgc NAMESPACE rtgc:: FILE rtgcConfig.cmake DESTINATION lib/cmake/rtgc)
write_basic_package_version_file(rtgcConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
file(WRITE ${PROJECT_BINARY_DIR}/rtgc.pc "\
prefix=\${pcfiledir}/../..
libdir=\${prefix}/lib
includedir=\${prefix}/${CMAKE_INSTALL_INCLUDEDIR}

Name: rtgc
Description: ${PROJECT_DESCRIPTION}
Version: ${PROJECT_VERSION}
Cflags: -fexceptions -I\${includedir}
Libs: -L\${libdir} -Wl,--push-state,--no-as-needed,-lrtgc,--pop-state -lrtgc
")
install(FILES ${PROJECT_BINARY_DIR}/rtgcConfigVersion.cmake DESTINATION lib/cmake/rtgc)
install(FILES ${PROJECT_BINARY_DIR}/rtgc.pc DESTINATION lib/pkgconfig)
install(FILES docs/man/rtgc.7 DESTINATION share/man/man7)

if(RTGC_COMMAND)
  include(preload/command/command.cmake)
endif()
if(RTGC_TESTS)
  add_subdirectory(t)
endif()
if(RTGC_BENCH)
  add_subdirectory(bench)
endif()
