/* What every part of rtgc.h needs. Include <rtgc.h>, not this file. */
#ifndef RTGC_BASE_H
#define RTGC_BASE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
#define RTGC_API extern "C" __attribute__((visibility("default")))
#else
#define RTGC_API extern __attribute__((visibility("default")))
#endif

#endif
