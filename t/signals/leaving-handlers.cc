/* A handler on the program's signal stack may be left by a jump or an exception, as it may without the library. */
#include "hazard.h"

#include <csetjmp>
#include <csignal>

/* What _FORTIFY_SOURCE makes of longjmp and siglongjmp. */
extern "C" [[noreturn]] void fortified_longjmp(sigjmp_buf, int) __asm__("__longjmp_chk");

static constexpr size_t STACK_BYTES = 64 * KIB;
static constexpr uint64_t SIGNAL_33 = uint64_t{1} << 32;
static sigjmp_buf landing;

static uint64_t blocked()
{
    uint64_t mask = 0;
    must(raw_syscall(SYS_rt_sigprocmask, SIG_BLOCK, 0, (long)&mask, sizeof mask, 0, 0) == 0);
    return mask;
}

static void handle(void (*handler)(int))
{
    struct sigaction action = {};
    action.sa_handler = handler;
    action.sa_flags = SA_ONSTACK | SA_NODEFER;
    must(sigaction(SIGUSR1, &action, nullptr) == 0);
}

static void install(void *memory)
{
    const stack_t stack = {memory, 0, STACK_BYTES};
    must(sigaltstack(&stack, nullptr) == 0);
}

/* Through a pointer, because raise is declared not to throw. */
static int (*volatile send_signal)(int) = raise;

static __attribute__((noinline)) void signal_and_land()
{
    if (!sigsetjmp(landing, 0))
        send_signal(SIGUSR1);
}

static void jump_plainly(int)
{
    _longjmp(landing, 1);
}

static volatile uintptr_t handler_frame;

static void jump_fortified(int)
{
    handler_frame = (uintptr_t)__builtin_frame_address(0);
    fortified_longjmp(landing, SIGUSR1);
}

static __attribute__((noinline)) void land_below(uintptr_t stack)
{
    handler_frame = 0;
    switch (sigsetjmp(landing, 0)) {
    case 0:
        send_signal(SIGUSR1);
        ok(false, "the handler returned instead of jumping");
        break;
    case SIGUSR1:
        ok(handler_frame - stack < STACK_BYTES && (uintptr_t)__builtin_frame_address(0) < stack,
           "a fortified jump leads from a local array to a frame below it");
        break;
    default:
        ok(false, "the jump lost its value");
    }
    stack_t now;
    must(sigaltstack(nullptr, &now) == 0);
    ok((uintptr_t)now.ss_sp == stack && now.ss_flags == 0, "the array is still the signal stack, and is not in use");
    is(blocked(), 0, "and no signal stays blocked");
}

static void fortified()
{
    char array[STACK_BYTES];
    install(array);
    handle(jump_fortified);
    land_below((uintptr_t)array);
    land_below((uintptr_t)array);
}

static __attribute__((noinline)) void set_and_return()
{
    volatile char room[PAGE];
    if (sigsetjmp(landing, 0))
        _exit(0);
    room[0] = 0;
}

static void jump_into_dead_frame()
{
    set_and_return();
    fortified_longjmp(landing, 1);
}

static void still_checked()
{
    install(map_private(STACK_BYTES));
    ok(strstr(in_child(jump_into_dead_frame).errors, "uninitialized stack frame") != nullptr,
       "a fortified jump into a dead frame is still refused");
}

static void mask_after_jump()
{
    handle(jump_plainly);
    signal_and_land();
    is(blocked(), 0, "no signal stays blocked after a jump out of a handler that had no signal stack");
    install(map_private(STACK_BYTES));
    signal_and_land();
    is(blocked(), 0, "nor with a signal stack");
    const stack_t raw = {map_private(STACK_BYTES), 0, STACK_BYTES};
    must(raw_syscall(SYS_sigaltstack, (long)&raw, 0, 0, 0, 0, 0) == 0);
    signal_and_land();
    is(blocked(), 0, "nor with one that was set behind libc's back");
}

static void jump_within(int)
{
    if (!sigsetjmp(landing, 0))
        _longjmp(landing, 1);
    is(blocked(), SIGNAL_33, "the collector's signal keeps off a handler that has jumped within its stack");
}

static void mask_within()
{
    install(map_private(STACK_BYTES));
    handle(jump_within);
    raise(SIGUSR1);
}

static void throw_number(int number)
{
    throw number;
}

static void mask_after_exception()
{
    install(map_private(STACK_BYTES));
    handle(throw_number);
    try {
        send_signal(SIGUSR1);
    } catch (int number) {
        is(number, SIGUSR1, "an exception leaves a handler");
    }
    is(blocked(), 0, "and no signal stays blocked");
}

int main(int, char **argv)
{
    const test_case cases[] = {{"fortified", fortified, nullptr},
                               {"still-checked", still_checked, nullptr},
                               {"jump", mask_after_jump, nullptr},
                               {"within", mask_within, nullptr},
                               {"exception", mask_after_exception, nullptr}};
    return run_cases(argv, cases, COUNT(cases));
}
