/* The answers to the rtgc command's questions. For the collector, between cycles. */
#ifndef PRELOAD_INQUIRY_ANSWERS_H
#define PRELOAD_INQUIRY_ANSWERS_H

#include "preload/findings/records.h"

/* The first part of any answer, which takes no time. It tells the command that its question has been heard. */
void answer_begin(struct sink *sink);
/* The rest, which for leaks takes a cycle. */
void answer_finish(struct sink *sink, enum question question);
/* A whole answer that says only this. */
void answer_refuse(struct sink *sink, const char *reason);

#endif
