/* What the tests of precise mode share. */
#ifndef T_TYPED_H
#define T_TYPED_H

#include "hazard.h"

#define OPAQUE __attribute__((noinline, unused))

/* Settings, for a case's before_exec. */
static inline void stressed(void)
{
    setenv("RTGC_STRESS", "1", 1);
    setenv("RTGC_VERIFY", "1", 1);
}

static inline void calm(void)
{
    unsetenv("RTGC_STRESS");
    unsetenv("RTGC_VERIFY");
}

static inline void verifying(void)
{
    /* Were standard error a file at the start, the collector would go on writing there after a child's dup2. */
    must(dup2(STDOUT_FILENO, STDERR_FILENO) == STDERR_FILENO);
    calm();
    setenv("RTGC_VERIFY", "1", 1);
}

static inline void coco(void)
{
    setenv("RTGC_MOVER", "coco", 1);
}

static inline void pin(void)
{
    setenv("RTGC_MOVER", "pin", 1);
}

static inline void stressed_coco(void)
{
    stressed();
    coco();
}

static inline void stressed_pin(void)
{
    stressed();
    pin();
}

#define STRESSED_WITH_EACH_MOVER(name, run) \
    {name "-coco", run, stressed_coco},     \
    {                                       \
        name "-pin", run, stressed_pin      \
    }

/* Runs a function on a thread of its own, whose stack and registers are gone on return. */
static inline void *apart_main(void *run)
{
    ((void (*)(void))run)();
    return NULL;
}

static inline void apart(void (*run)(void))
{
    join_thread(start_thread(apart_main, (void *)run));
}

/* Allocates and drops objects of a type, so that cells freed by mistake are zeroed and reused. */
static OPAQUE void churn(const rtgc_type *type, size_t count)
{
    while (count--)
        must(rtgc_new(type));
}

#endif
