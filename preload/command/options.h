/* The command line. Each subcommand takes some groups of the options in one table. */
#ifndef PRELOAD_COMMAND_OPTIONS_H
#define PRELOAD_COMMAND_OPTIONS_H

#include "preload/command/formats/formats.h"

#include <sys/types.h>

enum subcommand { FOR_RUN = 1, FOR_CHECK = 2, FOR_STAT = 4, FOR_LEAKS = 8 };

struct variable {
    const char *name, *value;
};

struct options {
    LIST_OF(struct variable) settings; /* for the program that is to be started */
    bool libgc, watch, all, json, prometheus, html, pprof;
    const char *output, *format, *write_only, *suppress, *debug_folder;
    nanoseconds duration, every, timeout; /* zero if not given */
    size_t count, exit_code;
    char **command;
    pid_t pid;
};

/* `arguments` starts with the subcommand's name. It fails on anything that it cannot use, and exits after --help. */
struct options options_read(enum subcommand subcommand, char **arguments);
void options_print_usage(FILE *out);

/* For check and leaks: loads --suppress, looks at --output, and returns the format. */
report_writer options_prepare_report(const struct options *options);

#endif
