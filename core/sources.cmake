target_sources(rtgc_objects PRIVATE
  core/base/parse.c
  core/base/settings.c
  core/base/stats.c
  core/base/text.c

  core/os/filter.c
  core/os/kernel.c
  core/os/limits.c
  core/os/mappings.c
  core/os/memory.c
  core/os/message.c
  core/os/pages.c
  core/os/placement.c
  core/os/proc.c
  core/os/range_set.c
  core/os/self.c
  core/os/standard_error.c
  core/os/task.c
  core/os/task_entry.S
  core/os/tracking.c

  core/elf/globals.c
  core/elf/symbols.c

  core/heap/client.c
  core/heap/heap.c
  core/heap/lifetime.c
  core/heap/local_heap.c
  core/heap/reclaiming.c
  core/heap/size_class.c
  core/heap/span.c

  core/threads/collector_thread.c
  core/threads/dormancy.c
  core/threads/dormancy_entry.S
  core/threads/handshake.c
  core/threads/our_signal.c
  core/threads/our_signal_entry.S
  core/threads/pause.c
  core/threads/ragged.c
  core/threads/ragged_answer.c
  core/threads/registration.c
  core/threads/restart.c
  core/threads/safepoint.c
  core/threads/signal_stack.c
  core/threads/signal_stack_entry.S
  core/threads/stack_map.c
  core/threads/starvation.c
  core/threads/thread.c

  core/trace/exclusions.c
  core/trace/guard.c
  core/trace/idle_stacks.c
  core/trace/inclusions.c
  core/trace/kernel_roots.c
  core/trace/marker.c
  core/trace/markers.c
  core/trace/readable.c
  core/trace/reader.c
  core/trace/roots.c
  core/trace/sift.c
  core/trace/verify.c

  core/cycle/backend.c
  core/cycle/backend_fork.c
  core/cycle/backend_stop.c
  core/cycle/backend_uffd.c
  core/cycle/collector.c
  core/cycle/cycle.c
  core/cycle/pacer.c
  core/cycle/participants.c
  core/cycle/quarantine.c
  core/cycle/sweep.c
  core/cycle/throttle.c

  core/process/alloc.c
  core/process/environment.c
  core/process/process.c
  core/process/stats_file.c
)
