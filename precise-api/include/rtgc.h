/* rtgc: a concurrent garbage collector for C and C++. No initialisation call is needed. */
#ifndef RTGC_H
#define RTGC_H

#include <rtgc/access.h>
#include <rtgc/arena.h>
#include <rtgc/array.h>
#include <rtgc/control.h>
#include <rtgc/fibers.h>
#include <rtgc/frames.h>
#include <rtgc/layouts.h>
#include <rtgc/objects.h>
#include <rtgc/types.h>
#include <rtgc/values.h>
#include <rtgc/weak.h>

#endif
