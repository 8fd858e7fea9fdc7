target_sources(rtgc_objects PRIVATE
  compat/mimalloc/fallback.c

  compat/libgc/collector/allocate.c
  compat/libgc/collector/attach.c
  compat/libgc/collector/cycle.c
  compat/libgc/collector/lock.c
  compat/libgc/collector/objects.c
  compat/libgc/collector/pacing.c
  compat/libgc/collector/roots.c
  compat/libgc/collector/stacks.c
  compat/libgc/collector/table.c
  compat/libgc/collector/weak.c
)

# These make libgc.so.1.
set(RTGC_LIBGC_SOURCES
  compat/libgc/frontend/allocation.c
  compat/libgc/frontend/control.c
  compat/libgc/frontend/finalization.c
  compat/libgc/frontend/hints.c
  compat/libgc/frontend/messages.c
  compat/libgc/frontend/refusals.c
  compat/libgc/frontend/statistics.c
  compat/libgc/frontend/threads.c
)
