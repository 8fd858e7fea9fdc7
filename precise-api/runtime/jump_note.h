/* What the setjmp shim, which is in assembly, shares with jumps.c. */
#ifndef PRECISE_API_RUNTIME_JUMP_NOTE_H
#define PRECISE_API_RUNTIME_JUMP_NOTE_H

/* Four bytes of padding that every form of glibc's jump buffer has. */
#define JUMP_BUFFER_GUARD 68
#define FRAME_LIST_CLONED 16

#endif
