/* The program, or another library, may replace sigaction and reach libc's by its other name, as Erlang does. */
#include "hazard.h"

#include <dlfcn.h>
#include <signal.h>

typedef int (*action_function)(int, const struct sigaction *, struct sigaction *);

static const char *next_name = "__sigaction";
static volatile int first_runs, second_runs, replacement_calls;

int sigaction(int number, const struct sigaction *action, struct sigaction *old)
{
    replacement_calls++;
    return ((action_function)dlsym(RTLD_NEXT, next_name))(number, action, old);
}

static void first(int signal)
{
    first_runs++;
}

static void second(int signal)
{
    second_runs++;
}

static void set_two_handlers(void)
{
    struct sigaction old;
    must(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = first, .sa_flags = SA_ONSTACK}, NULL) == 0);
    raise(SIGUSR1);
    must(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = second}, &old) == 0);
    raise(SIGUSR1);
    ok(first_runs == 1 && second_runs == 1 && old.sa_handler == first, "each handler runs once, and reads back");
    is(replacement_calls, 2, "the replacement is called by the program alone");
}

static void in_program(void)
{
    plain_canary();
    set_two_handlers();
    leak_and_check();
}

static void in_later_library(void)
{
    next_name = "sigaction";
    in_program();
    is(*(const int *)dlsym(RTLD_DEFAULT, "wrapper_calls"), 2, "the library's wrapper sees both signals");
}

/* From then on, even a library behind ours finds our definitions when it looks in libc. */
static void after_deep_binding(void)
{
    must(dlopen(fixture("libplugin.so"), RTLD_NOW | RTLD_DEEPBIND));
    *(int *)dlsym(RTLD_DEFAULT, "wrapper_looks_up") = 1;
    in_later_library();
}

static void preload_wrapper(void)
{
    Dl_info library;
    char *both;
    must(dladdr((void *)rtgc_collect, &library));
    must(asprintf(&both, "%s %s", library.dli_fname, fixture("libwrap-sigaction.so")) > 0);
    setenv("LD_PRELOAD", both, 1);
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"in-program", in_program},
                                      {"in-later-library", in_later_library, preload_wrapper},
                                      {"after-deep-binding", after_deep_binding, preload_wrapper}};
    return run_cases(argv, cases, COUNT(cases));
}
