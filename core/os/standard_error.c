#include "core/os/standard_error.h"

#include "core/base/settings.h"
#include "core/os/proc.h"
#include "core/os/vetting.h"

#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

/* A digest of what tells one file from another: a word, so that any thread can replace it at any time. */
typedef uint64_t file_identity;
#define NO_FILE ((file_identity)0)

enum verdict {
    VERDICT_YES, /* descriptor 2 is standard error; true by definition until the original has been noted */
    VERDICT_NO,
    VERDICT_LOOK
};

static struct {
    _Atomic enum verdict verdict;
    file_identity original;
    _Atomic file_identity redirected;
    _Atomic int bars;
    char path[PATH_MAX]; /* of the original, if the collector may want to open it again */
} known;

static __thread struct {
    bool settled;
    int descriptor;
} adopted;

static bool collector_speaks(void)
{
    return settings.log || settings.verify || settings.leaks == LEAKS_REPORT;
}

/* A new file is often given the inode of one that was just deleted. In a sandbox statx costs a child process, so it
 * is left to the settings under which we write routinely. */
static uint64_t birth_of(int descriptor, const char *path)
{
    struct statx status = {0};
    if (!collector_speaks() || kernel_try(SYS_statx, descriptor, path, AT_EMPTY_PATH, STATX_BTIME, &status) != 0 ||
        !(status.stx_mask & STATX_BTIME))
        return 0;
    return (uint64_t)status.stx_btime.tv_sec * SECOND + status.stx_btime.tv_nsec;
}

/* Of the descriptor itself if the path is empty. */
static file_identity identify(int descriptor, const char *path)
{
    struct stat status = {0};
    if (kernel_call(SYS_newfstatat, descriptor, path, &status, AT_EMPTY_PATH) != 0)
        return NO_FILE;
    return hash_mix(hash_mix(hash_mix(0, status.st_dev), status.st_ino),
                    S_ISREG(status.st_mode) ? birth_of(descriptor, path) : 0) |
           1;
}

static bool is_controlling_terminal(int descriptor)
{
    pid_t session;
    return kernel_call(SYS_ioctl, descriptor, TIOCGSID, &session) == 0 && session == kernel_call(SYS_getsid, 0);
}

static bool is_in_place(void)
{
    const enum verdict verdict = atomic_load(&known.verdict);
    if (verdict != VERDICT_LOOK)
        return verdict == VERDICT_YES;
    const file_identity file = identify(STDERR_FILENO, "");
    return file != NO_FILE &&
           (file == known.original || file == atomic_load(&known.redirected) || is_controlling_terminal(STDERR_FILENO));
}

void standard_error_note_original(void)
{
    known.original = identify(STDERR_FILENO, "");
    if (collector_speaks())
        proc_read_link(AT_FDCWD, "/proc/self/fd/2", known.path, sizeof known.path);
    atomic_store(&known.verdict, VERDICT_LOOK);
}

void standard_error_note_redirection(void)
{
    if (atomic_load(&known.verdict) == VERDICT_LOOK)
        atomic_store(&known.redirected, identify(STDERR_FILENO, ""));
    else
        atomic_store(&known.verdict, VERDICT_YES);
}

void standard_error_stop_looking(void)
{
    atomic_store(&known.verdict, is_in_place() ? VERDICT_YES : VERDICT_NO);
}

int standard_error(void)
{
    if (adopted.settled)
        return adopted.descriptor;
    return is_in_place() ? STDERR_FILENO : -1;
}

void standard_error_bar_notices(bool barred)
{
    atomic_fetch_add(&known.bars, barred ? 1 : -1);
}

/* The verdict that stands under a filter may be long out of date. */
static bool was_replaced_unseen(void)
{
    if (adopted.settled || atomic_load(&known.verdict) == VERDICT_LOOK || collector_speaks())
        return false;
    const file_identity file = identify(STDERR_FILENO, "");
    return file != known.original && file != atomic_load(&known.redirected);
}

bool standard_error_takes_notices(void)
{
    struct pollfd output = {atomic_load(&known.bars) ? -1 : standard_error(), POLLOUT, 0};
    return output.fd >= 0 && !was_replaced_unseen() && kernel_call(SYS_poll, &output, 1, 0) == 1 &&
           output.revents == POLLOUT;
}

int standard_error_to_keep(void)
{
    adopted.settled = false;
    return collector_speaks() && is_in_place() ? STDERR_FILENO : -1;
}

/* Only a file, or a terminal that is still ours: its name passes to the next person who logs in. */
static int reopen_original(void)
{
    struct stat status = {0};
    if (known.path[0] != '/' || atomic_load(&known.verdict) != VERDICT_LOOK ||
        identify(STDERR_FILENO, "") == known.original || identify(AT_FDCWD, known.path) != known.original)
        return -1;
    const int file =
        (int)kernel_call(SYS_openat, AT_FDCWD, known.path, O_WRONLY | O_APPEND | O_NOCTTY | O_NONBLOCK | O_CLOEXEC);
    if (file >= 0 && identify(file, "") == known.original &&
        kernel_call(SYS_newfstatat, file, "", &status, AT_EMPTY_PATH) == 0 &&
        (S_ISREG(status.st_mode) || is_controlling_terminal(file)) &&
        kernel_call(SYS_fcntl, file, F_SETFL, O_APPEND) == 0)
        return file;
    os_close(file);
    return -1;
}

void standard_error_adopt(int kept)
{
    const int reopened = reopen_original();
    /* The program may have changed descriptor 2 just before the table was copied. */
    const bool keeps = reopened < 0 && kept >= 0 && is_in_place();
    if (!keeps && kept != reopened)
        os_close(kept);
    adopted.descriptor = keeps ? kept : reopened;
    adopted.settled = true;
}
