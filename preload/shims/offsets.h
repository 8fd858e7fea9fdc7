/* The fields that entry.S uses. table.c checks them. */
#ifndef PRELOAD_SHIMS_OFFSETS_H
#define PRELOAD_SHIMS_OFFSETS_H

#define THIS_THREAD_SHARED 16
#define WINDOW_PREFIX 24

#endif
