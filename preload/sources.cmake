target_sources(rtgc_objects PRIVATE
  preload/findings/buffer.c
  preload/findings/graph.c
  preload/findings/ledger.c
  preload/findings/records.c

  preload/leaks/census.c
  preload/leaks/filing.c
  preload/leaks/history.c
  preload/leaks/printing.c
  preload/leaks/renderer.c
  preload/leaks/report.c
  preload/leaks/room.c
  preload/leaks/roots.c
  preload/leaks/rules.c
  preload/leaks/sample.c
  preload/leaks/stacks.c
  preload/leaks/statement.c
  preload/leaks/suppression.c
  preload/leaks/switch.S
  preload/leaks/unwind.c

  preload/inquiry/access.c
  preload/inquiry/answers.c
  preload/inquiry/beacon.c
  preload/inquiry/listener.c

  preload/shims/contexts.c
  preload/shims/contexts_entry.S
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

set(RTGC_COMMAND_SOURCES
  preload/command/base/basics.c
  preload/command/base/output.c
  preload/command/base/wording.c

  preload/command/report/analysis.c
  preload/command/report/culprit.c
  preload/command/report/files.c
  preload/command/report/report.c
  preload/command/report/sources.c
  preload/command/report/symbols.c

  preload/command/formats/formats.c
  preload/command/formats/html.c
  preload/command/formats/html_entry.S
  preload/command/formats/json.c
  preload/command/formats/only_list.c
  preload/command/formats/plain.c
  preload/command/formats/pprof.c
  preload/command/formats/statistics.c
  preload/command/formats/verdict.c

  preload/command/target/connection.c
  preload/command/target/inquiry.c
  preload/command/target/peek.c
  preload/command/target/remote_heap.c
  preload/command/target/remote_leaks.c
  preload/command/target/remote_trace.c
  preload/command/target/target.c

  preload/command/check.c
  preload/command/dropbox.c
  preload/command/launch.c
  preload/command/main.c
  preload/command/options.c
  preload/command/supervision.c
  preload/command/watch.c
)
