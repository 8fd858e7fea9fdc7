/* Google Benchmark, for C. */
#ifndef BENCH_GBENCH_H
#define BENCH_GBENCH_H

#include <stdbool.h>

#ifdef __cplusplus
extern "C" {
#endif

struct gbench_state;
struct job;

/* Takes the --benchmark_ flags out of the arguments. */
void gbench_initialise(int *argc, char **argv);

/* `run` is called once for each repetition. It returns the time that it measured, in seconds. */
void gbench_register(const char *name, double (*run)(struct gbench_state *, const struct job *), const struct job *job);

void gbench_count(struct gbench_state *state, const char *name, double value);
void gbench_error(struct gbench_state *state, const char *message);

/* False if the filter matched nothing. */
bool gbench_run(void);

#ifdef __cplusplus
}
#endif

#endif
