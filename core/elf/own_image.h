/* Where this library lies in memory. */
#ifndef CORE_ELF_OWN_IMAGE_H
#define CORE_ELF_OWN_IMAGE_H

#include "core/base/base.h"

/* Its code and its data. */
struct range own_image_pages(void);

#endif
