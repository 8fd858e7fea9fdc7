/* Who may ask: root, and the process's own user. */
#ifndef PRELOAD_INQUIRY_ACCESS_H
#define PRELOAD_INQUIRY_ACCESS_H

#include "core/base/base.h"

bool access_is_granted(int connection);

#endif
