#include "worker.h"

const enum worker_kind heap_kind = WORKER_PRECISE;

void heap_start(void)
{
}

void heap_report(void)
{
}
