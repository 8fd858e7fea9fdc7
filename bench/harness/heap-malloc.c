#include "worker.h"

const enum worker_kind heap_kind = WORKER_MALLOC;

void heap_start(void)
{
}

void heap_report(void)
{
}
