target_sources(rtgc_objects PRIVATE
  precise-api/heap/bin.c
  precise-api/heap/draft.c
  precise-api/heap/forwarding.c
  precise-api/heap/kind.c
  precise-api/heap/move_word.c
  precise-api/heap/phase.c
  precise-api/heap/slab.c
  precise-api/heap/value.c

  precise-api/collector/allocate.c
  precise-api/collector/ephemerons.c
  precise-api/collector/finalizer_thread.c
  precise-api/collector/finalizers.c
  precise-api/collector/hooks.c
  precise-api/collector/leftovers.c
  precise-api/collector/mutator.c
  precise-api/collector/pacing.c
  precise-api/collector/requests.c
  precise-api/collector/roots.c
  precise-api/collector/shortage.c
  precise-api/collector/sweep.c
  precise-api/collector/temp_roots.c
  precise-api/collector/tracer.c
  precise-api/collector/waiters.c
  precise-api/collector/weak.c

  precise-api/stacks/fiber_pass.c
  precise-api/stacks/fiber_table.c
  precise-api/stacks/fibers.c
  precise-api/stacks/groups.c
  precise-api/stacks/locals.c
  precise-api/stacks/ranges.c
  precise-api/stacks/scan.c
  precise-api/stacks/stacks.c
  precise-api/stacks/standstill.c
  precise-api/stacks/summary.c
  precise-api/stacks/unwind.c

  precise-api/checking/handoffs.c
  precise-api/checking/saved_state.c
  precise-api/checking/strays.c
  precise-api/checking/verify.c
  precise-api/checking/walk.c

  precise-api/moving/access.c
  precise-api/moving/coco.c
  precise-api/moving/compact.c
  precise-api/moving/field_pin.c
  precise-api/moving/identity.c
  precise-api/moving/mover.c

  precise-api/arrays/build.c
  precise-api/arrays/elements.c
  precise-api/arrays/fragments.c
  precise-api/arrays/spines.c

  precise-api/arena/arena.c
  precise-api/arena/cycle.c

  precise-api/runtime/barriers.c
  precise-api/runtime/control.c
  precise-api/runtime/cycle.c
  precise-api/runtime/entry.c
  precise-api/runtime/fiber_calls.c
  precise-api/runtime/jumps.c
  precise-api/runtime/start.c
  precise-api/runtime/vectors.c
)
