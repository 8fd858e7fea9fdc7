/* RTGC_VERIFY for the precise cycle. */
#ifndef PRECISE_API_CHECKING_VERIFY_H
#define PRECISE_API_CHECKING_VERIFY_H

/* Between marking and the sweep. Aborts if a live object or a root refers to a dead object, or if the old copy of a
 * moved object has been written to. It also gives the warnings of strays.h. */
void verify_typed_marks(void);

/* After a round of moving: notes what the old copies hold. */
void verify_note_stubs(void);

#endif
