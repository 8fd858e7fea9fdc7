/* What the machine and its administrator allow this process. */
#ifndef CORE_OS_LIMITS_H
#define CORE_OS_LIMITS_H

#include "core/base/base.h"

/* No collection can make the kernel grant a mapping larger than this. */
size_t limits_mappable(void);
/* How much more memory the process can use under its cgroup and resource limits, given that `spare_mapped` bytes are
 * mapped and unused. SIZE_MAX if there is no limit. */
size_t limits_room(size_t spare_mapped);
/* The process's private memory that has pages. SIZE_MAX if that is not known. */
size_t limits_resident(void);
size_t limits_processors(void);
/* Does a cgroup ration the processor time? For the collector. */
bool limits_have_processor_quota(void);

#endif
