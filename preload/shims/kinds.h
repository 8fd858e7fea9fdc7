/* The kinds of shim. Each makes the call, with whatever the collector needs done around it, and returns its result. */
#ifndef PRELOAD_SHIMS_KINDS_H
#define PRELOAD_SHIMS_KINDS_H

#include "preload/shims/shim.h"

/* transfers.c: calls that put the program's bytes into the kernel or take them out. */
long shim_kind_sends(const struct shimmed_call *call);
long shim_kind_writes(const struct shimmed_call *call);
long shim_kind_writes_vector(const struct shimmed_call *call);
long shim_kind_lends_pages(const struct shimmed_call *call);
long shim_kind_sends_message(const struct shimmed_call *call);
long shim_kind_sends_messages(const struct shimmed_call *call);
long shim_kind_sends_count(const struct shimmed_call *call);
long shim_kind_sends_buffered(const struct shimmed_call *call);
long shim_kind_sends_to_queue(const struct shimmed_call *call);
long shim_kind_sends_typed(const struct shimmed_call *call);
long shim_kind_reads(const struct shimmed_call *call);
long shim_kind_reads_vector(const struct shimmed_call *call);
long shim_kind_reads_queue(const struct shimmed_call *call);
long shim_kind_reads_typed(const struct shimmed_call *call);
long shim_kind_reads_count(const struct shimmed_call *call);
long shim_kind_reads_buffered(const struct shimmed_call *call);
long shim_kind_receives(const struct shimmed_call *call);
long shim_kind_receives_message(const struct shimmed_call *call);
long shim_kind_receives_messages(const struct shimmed_call *call);

/* values.c: calls that leave a value to come back with an event. */
long shim_kind_watches(const struct shimmed_call *call);
long shim_kind_passes_value(const struct shimmed_call *call);
long shim_kind_passes_information(const struct shimmed_call *call);
long shim_kind_passes_thread_information(const struct shimmed_call *call);
long shim_kind_passes_event(const struct shimmed_call *call);
long shim_kind_watches_queue(const struct shimmed_call *call);
long shim_kind_opens_ring(const struct shimmed_call *call);
long shim_kind_submits(const struct shimmed_call *call);
long shim_kind_completes(const struct shimmed_call *call);
long shim_kind_registers(const struct shimmed_call *call);
long shim_kind_requests(const struct shimmed_call *call);
long shim_kind_requests_sync(const struct shimmed_call *call);
long shim_kind_requests_list(const struct shimmed_call *call);
long shim_kind_requests_names(const struct shimmed_call *call);

/* mappings.c */
long shim_kind_maps(const struct shimmed_call *call);
long shim_kind_remaps(const struct shimmed_call *call);
long shim_kind_unmaps(const struct shimmed_call *call);
long shim_kind_protects(const struct shimmed_call *call);
long shim_kind_protects_by_key(const struct shimmed_call *call);
long shim_kind_advises(const struct shimmed_call *call);
long shim_kind_advises_process(const struct shimmed_call *call);
long shim_kind_finds_residence(const struct shimmed_call *call);
long shim_kind_attaches(const struct shimmed_call *call);
long shim_kind_controls(const struct shimmed_call *call);

/* lifecycle.c */
long shim_kind_needs_one_thread(const struct shimmed_call *call);
long shim_kind_unshares(const struct shimmed_call *call);
long shim_kind_closes_range(const struct shimmed_call *call);
long shim_kind_changes_credentials(const struct shimmed_call *call);
long shim_kind_configures(const struct shimmed_call *call);
long shim_kind_filters(const struct shimmed_call *call);
long shim_kind_limits(const struct shimmed_call *call);
long shim_kind_limits_process(const struct shimmed_call *call);
long shim_kind_forks(const struct shimmed_call *call);
long shim_kind_clones(const struct shimmed_call *call);
long shim_kind_departs(const struct shimmed_call *call);

/* redirections.c */
long shim_kind_duplicates(const struct shimmed_call *call);
long shim_kind_reopens(const struct shimmed_call *call);

/* results.c */
long shim_kind_joins(const struct shimmed_call *call);
/* For a thread that is ending with this result. Returns what libc is to be given. */
void *shim_thread_result(void *result);

/* signals.c: the kernel's forms of sigaction and sigaltstack. */
long shim_kind_sets_action(const struct shimmed_call *call);
long shim_kind_sets_signal_stack(const struct shimmed_call *call);
/* And the calls that send a thread one of glibc's own signals. */
long shim_kind_signals_task(const struct shimmed_call *call);
long shim_kind_signals_thread(const struct shimmed_call *call);
long shim_kind_cancels(const struct shimmed_call *call);

/* Called by entry.S before it jumps to the function that each returns. */
any_function shim_before_exec(_Atomic any_function *slot, const char *name);
any_function shim_before_dlopen(const char *file, int flags);
any_function shim_before_dlmopen(long namespace, const char *file, int flags);
any_function shim_before_dlsym(void *handle);
any_function shim_before_dlvsym(void *handle);
any_function shim_before_clone(int flags);

#endif
