#include "precise-api/stacks/scan.h"

#include <rtgc.h>

struct scanning scanning;
__thread rtgc_frame_list_ rtgc_frames_;
