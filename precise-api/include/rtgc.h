/* rtgc: a concurrent garbage collector for C and C++. No initialisation call is needed. */
#ifndef RTGC_H
#define RTGC_H

#include <rtgc/control.h>

#endif
