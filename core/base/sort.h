/* Sorting without qsort, which may allocate. */
#ifndef CORE_BASE_SORT_H
#define CORE_BASE_SORT_H

#include "core/base/base.h"

/* Shell's sort of an array of structs, into ascending order of one member. */
#define SORT_BY(type, items, count, member)                                                 \
    for (size_t gap_ = (count) / 3 + 1; gap_; gap_ = gap_ == 1 ? 0 : gap_ / 3 + 1)          \
        for (size_t next_ = gap_; next_ < (count); next_++) {                               \
            const type moving_ = (items)[next_];                                            \
            size_t at_ = next_;                                                             \
            for (; at_ >= gap_ && (items)[at_ - gap_].member > moving_.member; at_ -= gap_) \
                (items)[at_] = (items)[at_ - gap_];                                         \
            (items)[at_] = moving_;                                                         \
        }

#endif
