/* Shims for calls that change the address space. */
#include "core/os/mappings.h"
#include "core/cycle/backend_fork.h"
#include "core/os/self.h"
#include "core/os/tracking.h"
#include "core/os/vetting.h"
#include "core/threads/collector_thread.h"
#include "core/trace/guard.h"
#include "core/trace/readable.h"
#include "core/trace/remap.h"
#include "preload/leaks/unwind.h"
#include "preload/shims/kinds.h"

#include <linux/userfaultfd.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/uio.h>

static struct range pages_at(long start, long bytes)
{
    return (struct range){(uintptr_t)start, align_up((uintptr_t)start + (size_t)bytes, PAGE_BYTES)};
}

static struct range pages_of(const struct shimmed_call *call)
{
    return pages_at(call->argument[0], call->argument[1]);
}

/* The count moves after the call, and the result is not used until it has, so no pause sees data without it. */
static long note_shared(long result)
{
    atomic_fetch_add(&mappings.shared_made, 1);
    return result;
}

/* The kernel may ignore an address that is only a hint, so one that would be in the heap's way is dropped. */
long shim_kind_maps(const struct shimmed_call *call)
{
    const long flags = call->argument[3];
    struct shimmed_call changed = *call;
    if (flags & MAP_FIXED)
        guard_range(pages_of(call));
    else if (!(flags & MAP_FIXED_NOREPLACE) && ranges_overlap(pages_of(call), (struct range){window.start, window.end}))
        changed.argument[0] = 0;
    const long result = call_awake(&changed);
    return flags & (MAP_SHARED | MAP_HUGETLB) ? note_shared(result) : result;
}

/* False, with nothing done, for mappings that are several by the program's own doing. */
static bool remap_held_still(const struct shimmed_call *call, const struct remap *remap, long *result)
{
    /* A pause must not stop this thread, since the collector may be waiting for it. */
    const uint64_t mask = signal_mask(SIG_SETMASK, UINT64_MAX);
    tracking_hold_still();
    const bool single = !tracking_was_used() || !remap_spans_mappings(remap);
    if (single)
        *result = call_awake(call);
    const bool done = single || remap_as_one(remap, result);
    if (done && !single && *result < 0)
        *result = shim_fail((int)-*result);
    tracking_carry_on();
    signal_mask(SIG_SETMASK, mask);
    return done;
}

/* From Linux 6.17 the kernel moves several mappings at once, but gives up half way at one that is tracked. */
static long remap_untracked(const struct shimmed_call *call)
{
    if (this_thread.shared)
        return call_awake(call);
    collector_suspend();
    const long result = call_awake(call);
    collector_resume();
    return result;
}

static long remap_whole(const struct shimmed_call *call, const struct remap *remap)
{
    if (!remap_is_well_formed(remap) || self_is_sandboxed())
        return call_awake(call);
    long result;
    /* With no target of the program's, a refusal leaves everything as it was. */
    if (!(remap->flags & MREMAP_FIXED)) {
        const int saved_errno = errno;
        if ((result = call_awake(call)) != -1 || errno != EFAULT || !tracking_was_used())
            return result;
        errno = saved_errno;
    }
    return remap_held_still(call, remap, &result) ? result : remap_untracked(call);
}

long shim_kind_remaps(const struct shimmed_call *call)
{
    const long *a = call->argument;
    const struct remap remap = {range_of((uintptr_t)a[0], align_up((size_t)a[1], PAGE_BYTES)),
                                align_up((size_t)a[2], PAGE_BYTES), (int)a[3], (uintptr_t)a[4]};
    guard_range(remap.from);
    if (remap.flags & MREMAP_FIXED)
        guard_range(range_of(remap.target, remap.bytes));
    const long result = remap_whole(call, &remap);
    if (result != -1 && fork_backend_excludes(remap.from))
        fork_backend_exclude(range_of((uintptr_t)result, remap.bytes));
    return note_shared(result);
}

long shim_kind_unmaps(const struct shimmed_call *call)
{
    guard_range(pages_of(call));
    return call_awake(call);
}

static long protect(const struct shimmed_call *call, bool stays_ordinary)
{
    const bool news = mappings_note_protection(pages_of(call));
    const long result = stays_ordinary ? call_awake(call) : shim_kind_unmaps(call);
    return news ? note_shared(result) : result;
}

long shim_kind_protects(const struct shimmed_call *call)
{
    const long usual = PROT_READ | PROT_WRITE;
    return protect(call, (call->argument[2] & usual) == usual);
}

long shim_kind_protects_by_key(const struct shimmed_call *call)
{
    return protect(call, false);
}

/* A block with any of these must be mapped afresh before it serves again. */
static bool is_lasting(int advice)
{
    return advice == MADV_DONTFORK || advice == MADV_WIPEONFORK || advice == ADVICE_GUARD_INSTALL;
}

static void expect_advice(struct range pages, int advice)
{
    if (advice != ADVICE_GUARD_INSTALL)
        fork_backend_exclude(pages);
    guard_range(pages);
}

long shim_kind_advises(const struct shimmed_call *call)
{
    if (is_lasting((int)call->argument[2]))
        expect_advice(pages_of(call), (int)call->argument[2]);
    return call_awake(call);
}

/* The kernel takes lasting advice only from the process itself. */
long shim_kind_advises_process(const struct shimmed_call *call)
{
    const struct iovec *vector = (const struct iovec *)call->argument[1];
    const size_t count = (size_t)call->argument[2];
    const int advice = (int)call->argument[3];
    if (is_lasting(advice) && count <= UIO_MAXIOV &&
        readable_check(range_of((uintptr_t)vector, count * sizeof *vector)))
        for (size_t i = 0; i < count; i++)
            expect_advice(pages_at((long)vector[i].iov_base, (long)vector[i].iov_len), advice);
    return call_awake(call);
}

/* libunwind tries this call as it starts, and must not do so for us where a filter would kill for it. */
long shim_kind_finds_residence(const struct shimmed_call *call)
{
    const long *a = call->argument;
    if (!unwind_is_starting)
        return call_awake(call);
    return kernel_try(SYS_mincore, a[0], a[1], a[2]) == 0 ? 0 : shim_fail(ENOSYS);
}

long shim_kind_attaches(const struct shimmed_call *call)
{
    return note_shared(call_awake(call));
}

/* A range can belong to one userfaultfd only, and one that reports forks would make our snapshot wait for a held
 * thread. */
long shim_kind_controls(const struct shimmed_call *call)
{
    if ((unsigned)call->argument[1] != UFFDIO_API)
        return call_dormant(call);
    /* Read first: the kernel answers with every feature that it has. */
    struct uffdio_api api = {0};
    const struct iovec to = {&api, sizeof api}, from = {(void *)call->argument[2], sizeof api};
    const bool known = kernel_try(SYS_process_vm_readv, os_tid(), &to, 1, &from, 1, 0) == sizeof api;
    collector_suspend();
    backend_rule_out(known && !(api.features & UFFD_FEATURE_EVENT_FORK) ? BACKEND_UFFD : BACKEND_FORK,
                     "the program uses userfaultfd itself");
    collector_resume();
    return call_awake(call);
}
