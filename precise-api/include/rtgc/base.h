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

/* A word that is either a reference or an immediate, as rtgc_values_describe says. */
typedef struct rtgc_value {
    uint64_t bits;
} rtgc_value;

/* A pointer that does not keep its object alive. Zeros are a cleared slot. */
typedef struct rtgc_weak_slot {
    void *object_;
} rtgc_weak_slot;

/* What a slot holds: a pointer, an rtgc_value or an rtgc_weak_slot. */
typedef enum rtgc_slot_kind { RTGC_POINTER, RTGC_VALUE, RTGC_WEAK } rtgc_slot_kind;

#endif
