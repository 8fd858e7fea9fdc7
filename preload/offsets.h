/* The fields that entry.S uses. shims.c checks them. */
#ifndef PRELOAD_OFFSETS_H
#define PRELOAD_OFFSETS_H

#define THIS_THREAD_SHARED 16
#define WINDOW_PREFIX 24

#endif
