target_sources(rtgc_objects PRIVATE
  compat/mimalloc/fallback.c

  compat/gc_bridge.c
  compat/gc_cycle.c
  compat/gc_lock.c
  compat/gc_objects.c
  compat/gc_roots.c
  compat/gc_stacks.c
  compat/gc_table.c
  compat/gc_weak.c
)

set(RTGC_LIBGC_SOURCES
  compat/libgc/allocation.c
  compat/libgc/control.c
  compat/libgc/finalization.c
  compat/libgc/hints.c
  compat/libgc/messages.c
  compat/libgc/refusals.c
  compat/libgc/statistics.c
  compat/libgc/threads.c
)
