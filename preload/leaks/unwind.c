#include "preload/leaks/unwind.h"

#include "core/threads/thread.h"
#include "preload/leaks/rules.h"

#define UNW_LOCAL_ONLY
#include <dlfcn.h>
#include <fcntl.h>
#include <libunwind.h>
#include <signal.h>
#include <string.h>
#include <sys/stat.h>

#define DEEPEST_SEARCH 64
#define KNOWN_PAGES 16

/* libunwind's header renames its functions by macro. */
#define QUOTE(name) #name
#define FIND(library, name) ((__typeof__(&(name)))dlsym(library, QUOTE(name)))

static struct {
    __typeof__(unw_backtrace) *backtrace;
    __typeof__(unw_tdep_getcontext) *get_context;
    __typeof__(unw_init_local) *init;
    __typeof__(unw_step) *step;
    __typeof__(unw_get_reg) *get_register;
    __typeof__(unw_get_proc_info) *get_procedure;
    __typeof__(unw_reg_states_iterate) *list_rules;
    __typeof__(unw_apply_reg_state) *apply_rule;
} unwinder;

/* unw_backtrace keeps the shape of each frame by its address for the life of the thread, and trusts it blindly. So a
 * thread can use it only until code is unloaded. */
static __thread struct {
    bool begun;
    uint64_t unloads;
} tracing;

__thread bool unwind_is_starting;

/* Known to be readable during this walk. */
static __thread struct range live_stack;
static __thread uintptr_t known_pages[KNOWN_PAGES];

static void begin_walk(void)
{
    const struct range stack = this_thread.record ? this_thread.record->call_stack : (struct range){0, 0};
    const uintptr_t here = (uintptr_t)__builtin_frame_address(0);
    live_stack = (struct range){here, range_has(stack, here) ? stack.end : here};
    memset(known_pages, 0, sizeof known_pages);
}

static bool is_readable(uintptr_t address)
{
    if (range_has(live_stack, address))
        return true;
    const uintptr_t page = address / PAGE_BYTES;
    uintptr_t *known = &known_pages[page % KNOWN_PAGES];
    /* The kernel reads the set before it finds that there is no such operation. */
    if (!page || (*known != page && kernel_call(SYS_rt_sigprocmask, -1, page * PAGE_BYTES, NULL, 8) == -EFAULT))
        return false;
    *known = page;
    return true;
}

/* libunwind's own tests an address by writing it to a pipe, whose descriptors the program may close and reuse. */
static int access_memory(unw_addr_space_t space, unw_word_t address, unw_word_t *value, int writing, void *context)
{
    (void)space, (void)context;
    if (!is_readable(address) || !is_readable(address + sizeof *value - 1))
        return -UNW_EINVAL;
    /* It writes only to its own copy of the registers. */
    if (writing)
        memcpy((void *)address, value, sizeof *value);
    else
        memcpy(value, (const void *)address, sizeof *value);
    return 0;
}

static bool is_pipe(int descriptor)
{
    struct stat status = {0};
    return kernel_call(SYS_fstat, descriptor, &status) == 0 && S_ISFIFO(status.st_mode);
}

/* The first call opens that pipe, on the lowest two free descriptors. */
static unw_accessors_t *initialise(__typeof__(unw_get_accessors) *get_accessors, unw_addr_space_t space)
{
    int lowest[2] = {-1, -1};
    kernel_call(SYS_pipe2, lowest, O_CLOEXEC);
    os_close(lowest[0]);
    os_close(lowest[1]);
    unwind_is_starting = true;
    unw_accessors_t *accessors = get_accessors(space);
    unwind_is_starting = false;
    for (size_t i = 0; i < COUNT_OF(lowest); i++)
        if (is_pipe(lowest[i]))
            os_close(lowest[i]);
    return accessors;
}

bool unwind_load(void)
{
    void *library = dlopen("libunwind.so.8", RTLD_NOW | RTLD_LOCAL);
    if (!library) {
        dlerror();
        return false;
    }
    __typeof__(unw_get_accessors) *get_accessors = FIND(library, unw_get_accessors);
    __typeof__(unw_set_caching_policy) *set_caching = FIND(library, unw_set_caching_policy);
    const unw_addr_space_t *space = FIND(library, unw_local_addr_space);
    unwinder.backtrace = FIND(library, unw_backtrace);
    unwinder.get_context = FIND(library, unw_tdep_getcontext);
    unwinder.init = FIND(library, unw_init_local);
    unwinder.step = FIND(library, unw_step);
    unwinder.get_register = FIND(library, unw_get_reg);
    unwinder.get_procedure = FIND(library, unw_get_proc_info);
    unwinder.list_rules = FIND(library, unw_reg_states_iterate);
    unwinder.apply_rule = FIND(library, unw_apply_reg_state);
    dlerror();
    if (!get_accessors || !set_caching || !space || !unwinder.backtrace || !unwinder.get_context || !unwinder.init ||
        !unwinder.step || !unwinder.get_register || !unwinder.get_procedure) {
        unwinder.backtrace = NULL;
        return false;
    }
    initialise(get_accessors, *space)->access_mem = access_memory;
    /* It would hold the cache's lock while it waits for the loader's, whose holder may be allocating. */
    set_caching(*space, UNW_CACHE_NONE);
    return true;
}

static bool returns_from_signal(uintptr_t address)
{
    /* mov $SYS_rt_sigreturn, %rax; syscall */
    static const uint8_t code[] = {0x48, 0xc7, 0xc0, SYS_rt_sigreturn, 0, 0, 0, 0x0f, 0x05};
    return is_readable(address) && is_readable(address + sizeof code - 1) &&
           memcmp((const void *)address, code, sizeof code) == 0;
}

static int pick_rule(void *context, void *opaque, size_t bytes, unw_word_t start, unw_word_t end)
{
    struct rule *rule = context;
    if (range_has((struct range){start, end}, rule->return_address - 1) && bytes <= sizeof rule->opaque) {
        memcpy(rule->opaque, opaque, bytes);
        rule->kind = RULE_KNOWN;
    }
    return 0;
}

static void learn_rule(const unw_cursor_t *cursor, struct rule *rule)
{
    /* Listing changes the cursor. */
    unw_cursor_t copy = *cursor;
    if (returns_from_signal(rule->return_address))
        rule->kind = RULE_SIGNAL;
    else if (!unwinder.list_rules || !unwinder.apply_rule || unwinder.list_rules(&copy, pick_rule, rule) < 0)
        rule->kind = RULE_NONE;
    rules_remember(rule);
}

static NO_INLINE size_t step_through_stack(uintptr_t *addresses, size_t most, uint64_t unloads)
{
    unw_context_t context;
    unw_cursor_t cursor;
    if (unwinder.get_context(&context) != 0 || unwinder.init(&cursor, &context) != 0)
        return 0;
    size_t count = 0;
    bool interrupted = false;
    for (unw_word_t address; count < most && unwinder.get_register(&cursor, UNW_REG_IP, &address) == 0 && address;) {
        addresses[count++] = address;
        struct rule rule;
        if (interrupted) {
            rule.kind = returns_from_signal(address) ? RULE_SIGNAL : RULE_NONE;
        } else if (!rules_recall(address, unloads, &rule)) {
            rule = (struct rule){.return_address = address, .unloads = unloads};
            learn_rule(&cursor, &rule);
        }
        interrupted = rule.kind == RULE_SIGNAL;
        if (rule.kind == RULE_KNOWN ? unwinder.apply_rule(&cursor, rule.opaque) < 0 : unwinder.step(&cursor) <= 0)
            break;
    }
    return count;
}

size_t unwind_stack(uintptr_t *addresses, size_t most, uint64_t unloads)
{
    begin_walk();
    if (tracing.begun && tracing.unloads != unloads)
        return step_through_stack(addresses, most, unloads);
    tracing.begun = true;
    tracing.unloads = unloads;
    const int count = unwinder.backtrace((void **)addresses, (int)most);
    return count > 0 ? (size_t)count : 0;
}

static bool read_state(unw_cursor_t *cursor, struct caller_state *state)
{
    static const unw_regnum_t saved[CALLEE_SAVED_REGISTERS] = {UNW_X86_64_RBX, UNW_X86_64_RBP, UNW_X86_64_R12,
                                                               UNW_X86_64_R13, UNW_X86_64_R14, UNW_X86_64_R15};
    for (size_t i = 0; i < COUNT_OF(saved); i++)
        if (unwinder.get_register(cursor, saved[i], &state->registers[i]) != 0)
            return false;
    return unwinder.get_register(cursor, UNW_REG_SP, &state->sp) == 0;
}

bool unwind_to_caller_of(uintptr_t function, struct caller_state *state)
{
    unw_context_t context;
    unw_cursor_t cursor;
    begin_walk();
    if (!unwinder.backtrace || unwinder.get_context(&context) != 0 || unwinder.init(&cursor, &context) != 0)
        return false;
    for (size_t depth = 0; depth < DEEPEST_SEARCH; depth++) {
        unw_proc_info_t procedure;
        const bool inside = unwinder.get_procedure(&cursor, &procedure) == 0 && procedure.start_ip == function;
        if (unwinder.step(&cursor) <= 0)
            return false;
        if (inside)
            return read_state(&cursor, state);
    }
    return false;
}
