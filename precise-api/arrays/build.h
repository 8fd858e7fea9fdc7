/* Making arrays, and the formulas for their space. */
#ifndef PRECISE_API_ARRAYS_BUILD_H
#define PRECISE_API_ARRAYS_BUILD_H

#include "core/base/base.h"

#include <rtgc.h>

/* rtgc_array_new, rtgc_ref_array_new and rtgc_object_bytes, after an attempt to start precise mode. */
rtgc_array *data_array_new(size_t element_bytes, size_t length);
rtgc_array *reference_array_new(size_t length);
size_t space_for_object(const rtgc_type *type, size_t extra);

#endif
