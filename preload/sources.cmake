target_sources(rtgc_objects PRIVATE
  preload/leaks/report.c
  preload/leaks/room.c
  preload/leaks/roots.c
  preload/leaks/rules.c
  preload/leaks/sample.c
  preload/leaks/stacks.c
  preload/leaks/suppression.c
  preload/leaks/switch.S
  preload/leaks/unwind.c

  preload/shims/contexts.c
  preload/shims/entry.S
  preload/shims/lifecycle.c
  preload/shims/mappings.c
  preload/shims/redirections.c
  preload/shims/results.c
  preload/shims/shim.c
  preload/shims/signals.c
  preload/shims/signals_entry.S
  preload/shims/streams.c
  preload/shims/table.c
  preload/shims/transfers.c
  preload/shims/unloading.c
  preload/shims/values.c

  preload/malloc/info.c
  preload/malloc/jemalloc.c
  preload/malloc/malloc.c
  preload/malloc/new.c
)
