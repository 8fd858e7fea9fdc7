/* Reading the memory of a process whose collector cannot be asked. The process is neither stopped nor changed. The
 * kernel allows this to whoever may debug it. Nothing that is read is trusted. */
#ifndef PRELOAD_COMMAND_TARGET_PEEK_H
#define PRELOAD_COMMAND_TARGET_PEEK_H

#include "preload/command/target/target.h"
#include "preload/findings/beacon.h"
#include "preload/findings/records.h"

struct peek {
    const struct target *target;
    int memory; /* negative if the kernel refuses */
    bool has_beacon;
    struct beacon beacon;
};

struct peek peek_open(const struct target *target);
void peek_close(struct peek *peek);

/* False unless all of it could be read. The rest is then zero. */
bool peek_read(const struct peek *peek, const void *address, void *into, size_t bytes);
/* The process and its statistics. */
void peek_write_statistics(const struct peek *peek, struct sink *sink);

#endif
