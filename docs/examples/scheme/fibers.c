/* Fibers, on swapcontext. One that is dropped while it is suspended is collected, with its stack and all that it holds.
 */
#include "scheme.h"

#include <pthread.h>
#include <ucontext.h>

#define STACK_BYTES ((size_t)128 << 10)

enum state { FRESH, SUSPENDED, RUNNING, DONE, FAILED };

typedef struct fiber {
    rtgc_fiber *stack;
    value passed; /* at first its procedure */
    enum state state;
    pthread_t thread;
    ucontext_t *context, *resumer; /* each among the locals of the side that is waiting */
} fiber;
RTGC_TYPE(fiber_type, fiber, stack, passed);

static value make_fiber(struct machine *machine, const value *arguments)
{
    object_of(machine, arguments[0], PROCEDURE);
    fiber *made = allocated(RTGC_NEW(fiber_type));
    rtgc_store(made, stack, allocated(rtgc_fiber_new(NULL, STACK_BYTES)));
    rtgc_store(made, passed, arguments[0]);
    made->thread = pthread_self();
    return box(made, FIBER);
}

static void run_fiber(fiber *self)
{
    struct machine machine;
    machine_start(&machine);
    machine.fiber = self;
    self->state = machine_try(&machine, self->passed, &self->passed) ? DONE : FAILED;
    machine_stop(&machine);
    setcontext(self->resumer);
}

/* (resume fiber value) gives what the fiber yields or returns next. The first value is ignored. */
static value resume(struct machine *machine, const value *arguments)
{
    fiber *resumed = object_of(machine, arguments[0], FIBER);
    if (!pthread_equal(resumed->thread, pthread_self()) || resumed->state > SUSPENDED)
        fail(machine, "the fiber cannot be resumed");
    ucontext_t here, start;
    if (resumed->state == FRESH) {
        getcontext(&start);
        start.uc_stack = (stack_t){.ss_sp = rtgc_fiber_stack(resumed->stack), .ss_size = STACK_BYTES};
        start.uc_link = NULL;
        makecontext(&start, (void (*)(void))run_fiber, 1, resumed);
    } else {
        rtgc_store(resumed, passed, arguments[1]);
    }
    const ucontext_t *target = resumed->state == FRESH ? &start : resumed->context;
    resumed->state = RUNNING;
    resumed->resumer = &here;
    swapcontext(&here, target);
    resumed->resumer = NULL;
    if (resumed->state != SUSPENDED)
        rtgc_fiber_end(resumed->stack);
    if (resumed->state == FAILED)
        raise_error(machine, resumed->passed);
    return resumed->passed;
}

static value yield(struct machine *machine, const value *arguments)
{
    fiber *self = machine->fiber;
    if (!self)
        fail(machine, "not in a fiber");
    ucontext_t here;
    rtgc_store(self, passed, arguments[0]);
    self->state = SUSPENDED;
    self->context = &here;
    swapcontext(&here, self->resumer);
    self->context = NULL;
    return self->passed;
}

static value is_done(struct machine *machine, const value *arguments)
{
    return boolean(((fiber *)object_of(machine, arguments[0], FIBER))->state >= DONE);
}

void define_fiber_primitives(void)
{
    define_primitive("make-fiber", 1, make_fiber);
    define_primitive("resume", 2, resume);
    define_primitive("yield", 1, yield);
    define_primitive("done?", 1, is_done);
}
