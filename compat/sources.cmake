target_sources(rtgc_objects PRIVATE
  compat/mimalloc/fallback.c

  compat/libgc/collector/allocate.c
  compat/libgc/collector/attach.c
  compat/libgc/collector/cycle.c
  compat/libgc/collector/doomed.c
  compat/libgc/collector/gate.c
  compat/libgc/collector/kinds.c
  compat/libgc/collector/lock.c
  compat/libgc/collector/objects.c
  compat/libgc/collector/pacing.c
  compat/libgc/collector/procedures.c
  compat/libgc/collector/roots.c
  compat/libgc/collector/stacks.c
  compat/libgc/collector/table.c
  compat/libgc/collector/weak.c
  compat/libgc/collector/world.c
)

# These make libgc.so.1.
set(RTGC_LIBGC_SOURCES
  compat/libgc/frontend/allocation.c
  compat/libgc/frontend/checks.c
  compat/libgc/frontend/control.c
  compat/libgc/frontend/dump.c
  compat/libgc/frontend/events.c
  compat/libgc/frontend/finalization.c
  compat/libgc/frontend/hints.c
  compat/libgc/frontend/kinds.c
  compat/libgc/frontend/leaks.c
  compat/libgc/frontend/marking.c
  compat/libgc/frontend/messages.c
  compat/libgc/frontend/refusals.c
  compat/libgc/frontend/statistics.c
  compat/libgc/frontend/threads.c
  compat/libgc/frontend/toggles.c
)
