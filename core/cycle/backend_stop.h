/* The stop back end: the whole mark inside one pause, with no budget. */
#ifndef CORE_CYCLE_BACKEND_STOP_H
#define CORE_CYCLE_BACKEND_STOP_H

#include "core/cycle/backend.h"

INTERNAL const struct backend stop_backend;

#endif
