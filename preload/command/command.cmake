# The rtgc command. It alone needs elfutils, so the libraries are built without it where that is missing.
find_path(RTGC_DW_INCLUDE elfutils/libdwfl.h)
find_library(RTGC_DW_LIBRARY dw)
find_library(RTGC_ELF_LIBRARY elf)
if(NOT RTGC_DW_INCLUDE OR NOT RTGC_DW_LIBRARY OR NOT RTGC_ELF_LIBRARY)
  message(WARNING "The rtgc command is not built, because libdw-dev is missing. -DRTGC_COMMAND=OFF silences this.")
  return()
endif()

# It reads settings, lists and /proc with the library's own code. What it does not call is dropped as it is linked.
add_library(rtgc_command_shared OBJECT
  core/base/parse.c core/base/settings.c core/base/text.c core/elf/modules.c core/elf/plain_name.c core/os/kernel.c
  core/os/mappings.c core/os/memory.c core/os/proc.c core/process/environment.c core/sites/lists.c
  core/sites/text_file.c preload/findings/graph.c preload/findings/ledger.c preload/findings/records.c)
# Lint knows these as the library's.
set_target_properties(rtgc_command_shared PROPERTIES EXPORT_COMPILE_COMMANDS OFF)
add_executable(rtgc_command ${RTGC_COMMAND_SOURCES})
set_target_properties(rtgc_command PROPERTIES OUTPUT_NAME rtgc RUNTIME_OUTPUT_DIRECTORY bin)
set_source_files_properties(preload/command/formats/html_entry.S PROPERTIES
  OBJECT_DEPENDS ${PROJECT_SOURCE_DIR}/preload/command/formats/page.html)
target_include_directories(rtgc_command_shared PUBLIC ${PROJECT_SOURCE_DIR} ${RTGC_DW_INCLUDE})
target_compile_definitions(rtgc_command_shared PUBLIC _GNU_SOURCE "RTGC_VERSION=\"${PROJECT_VERSION}\"")
target_compile_options(rtgc_command_shared PUBLIC $<TARGET_PROPERTY:rtgc_objects,COMPILE_OPTIONS>
  $<$<COMPILE_LANGUAGE:C>:-ffunction-sections -fdata-sections -fstack-protector-strong>)
target_link_options(rtgc_command PRIVATE LINKER:--gc-sections,-z,now,-z,noexecstack)
# libstdc++ is for its demangler, and is named so that no C++ compiler is needed.
target_link_libraries(rtgc_command PRIVATE rtgc_command_shared ${RTGC_DW_LIBRARY} ${RTGC_ELF_LIBRARY} -l:libstdc++.so.6)

install(TARGETS rtgc_command RUNTIME DESTINATION bin)
install(FILES docs/man/rtgc.1 DESTINATION share/man/man1)
