/* TAP output for the C tests. */
#ifndef T_TAP_H
#define T_TAP_H

#include <stdarg.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Weak, so that all the files of one test share them. */
__attribute__((weak)) int tap_count, tap_failed;

__attribute__((format(printf, 2, 3))) static inline bool ok(bool passed, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    printf("%s %d - ", passed ? "ok" : "not ok", ++tap_count);
    vprintf(format, arguments);
    va_end(arguments);
    printf("\n");
    fflush(stdout);
    tap_failed += !passed;
    return passed;
}

static inline bool is(uint64_t got, uint64_t expected, const char *name)
{
    if (!ok(got == expected, "%s", name))
        fprintf(stderr, "# expected %llu, got %llu\n", (unsigned long long)expected, (unsigned long long)got);
    return got == expected;
}

/* Prints the plan; return it from main. */
static inline int done_testing(void)
{
    printf("1..%d\n", tap_count);
    fflush(stdout);
    return tap_failed != 0;
}

/* The library reads its settings once, so a test that needs some starts again with them: "NAME=value", ..., NULL. */
static inline void with_settings(char **argv, ...)
{
    if (getenv("T_RESTARTED"))
        return;
    va_list arguments;
    va_start(arguments, argv);
    for (char *setting; (setting = va_arg(arguments, char *));)
        putenv(setting);
    va_end(arguments);
    setenv("T_RESTARTED", "1", 1);
    execv("/proc/self/exe", argv);
    perror("execv");
    exit(1);
}

/* The seed of a property test: T_SEED, or a fixed one. */
static inline uint64_t test_seed(void)
{
    const char *text = getenv("T_SEED");
    uint64_t seed = text ? strtoull(text, NULL, 0) : 1;
    printf("# T_SEED=%llu\n", (unsigned long long)seed);
    return seed;
}

/* SplitMix64. */
static inline uint64_t next_random(uint64_t *state)
{
    uint64_t z = *state += 0x9e3779b97f4a7c15u;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9u;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebu;
    return z ^ (z >> 31);
}

#endif
