/* Files, lines and inlined calls, from DWARF. */
#ifndef PRELOAD_COMMAND_REPORT_SOURCES_H
#define PRELOAD_COMMAND_REPORT_SOURCES_H

#include "preload/command/report/report.h"

#include <elfutils/libdwfl.h>

/* Adds at least one source. The names are as the compiler wrote them, which may be mangled. */
void sources_find(Dwfl_Module *module, Dwarf_Addr address, struct naming *naming);

#endif
