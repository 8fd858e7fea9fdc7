#include "gbench.h"

#include <benchmark/benchmark.h>

struct gbench_state {
    benchmark::State &state;
};

void gbench_initialise(int *argc, char **argv)
{
    benchmark::Initialize(argc, argv);
}

void gbench_register(const char *name, double (*run)(gbench_state *, const job *), const job *job)
{
    const auto body = [=](benchmark::State &state) {
        gbench_state wrapped{state};
        while (state.KeepRunning())
            state.SetIterationTime(run(&wrapped, job));
    };
    benchmark::RegisterBenchmark(name, body)->Iterations(1)->UseManualTime()->Unit(benchmark::kMillisecond);
}

void gbench_count(gbench_state *state, const char *name, double value)
{
    state->state.counters[name] = value;
}

void gbench_error(gbench_state *state, const char *message)
{
    state->state.SkipWithError(message);
}

bool gbench_run(void)
{
    const size_t matched = benchmark::RunSpecifiedBenchmarks();
    benchmark::Shutdown();
    return matched > 0;
}
