/* C++ exceptions work, also when the library has loaded libunwind or mimalloc, neither of which the program can see. */
#include "hazard.h"

#include <dlfcn.h>
#include <signal.h>

struct error {
    void *pointer;
};

static int destroyed, thrown, caught;

struct guard {
    ~guard()
    {
        destroyed++;
        free(malloc(5000));
    }
};

__attribute__((noinline)) static void fail(int depth)
{
    guard local;
    if (depth == 0)
        throw error{memset(malloc(100 * KIB), 6, 100 * KIB)};
    fail(depth - 1);
}

static void throw_and_catch()
{
    try {
        thrown++;
        fail(4);
    } catch (const error &e) {
        scrub();
        sleep_us(300);
        caught += filled_with(e.pointer, 6, 100 * KIB);
    }
}

static void *cancelled(void *)
{
    guard local;
    pause();
    return nullptr;
}

static bool comes_from(const char *symbol, const char *library)
{
    Dl_info info;
    return dladdr(dlsym(RTLD_DEFAULT, symbol), &info) && strstr(info.dli_fname, library);
}

static void check()
{
    throw_and_catch();
    pthread_t thread = start_thread(cancelled, nullptr);
    pthread_cancel(thread);
    join_thread(thread);
    ok(caught == thrown && destroyed == 5 * thrown + 1, "%d exceptions and a cancellation unwound properly", thrown);
    ok(comes_from("_Unwind_RaiseException", "libgcc_s") && comes_from("backtrace", "libc.so") &&
           comes_from("_Znwm", "librtgc"),
       "the unwinder, backtrace and new are the usual ones");
    ok(!dlsym(RTLD_DEFAULT, "mi_malloc") && !dlsym(RTLD_DEFAULT, "unw_backtrace"), "our dependencies do not show");
}

static void during_cycles()
{
    plain_canary();
    meanwhile(throw_and_catch);
    leak_and_check();
    check();
}

static void with_dependency()
{
    leak(16 * MIB);
    check();
}

static void reporting()
{
    setenv("RTGC_LEAKS", "report", 1);
    dup2(temporary_file(0), STDERR_FILENO);
}

static void falling_back()
{
    setenv("RTGC_BACKEND", "mimalloc", 1);
}

int main(int, char **argv)
{
    const test_case cases[] = {{"during-cycles", during_cycles, nullptr},
                               {"libunwind", with_dependency, reporting},
                               {"mimalloc", with_dependency, falling_back}};
    return run_cases(argv, cases, COUNT(cases));
}
