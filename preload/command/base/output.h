/* A file that the user has asked for. It is gathered in memory, so a failure leaves an older file as it was. */
#ifndef PRELOAD_COMMAND_BASE_OUTPUT_H
#define PRELOAD_COMMAND_BASE_OUTPUT_H

#include <stdio.h>

struct output {
    FILE *stream;
    char *bytes;
    size_t count;
};

/* Fails unless the file can be written, so that no long run is made in vain. */
void output_foresee(const char *path);

FILE *output_begin(struct output *output);
/* Closes the stream. The bytes are then the caller's to free. */
void output_end(struct output *output);
/* The same, but writes them. "-" is standard output. */
void output_save(struct output *output, const char *path);

#endif
