#include "preload/inquiry/access.h"

#include "core/os/proc.h"
#include "core/os/vetting.h"

#include <sys/socket.h>

#define USUAL_OVERFLOW_ID 65534

static bool all_users_have_ids(void)
{
    return proc_first_line_has("/proc/thread-self/uid_map", " 4294967295");
}

/* Every user that our user namespace does not know appears under one id, which may also be ours. */
static bool may_be_stranger(uid_t user)
{
    uint64_t overflow = USUAL_OVERFLOW_ID;
    proc_read_number("/proc/sys/kernel/overflowuid", "", &overflow);
    return user == overflow && !all_users_have_ids();
}

/* A process that can go back to another id, as a set-uid program can, is nobody's own. */
static bool is_own_user(uid_t user)
{
    uid_t real = 0, effective = 0, saved = 0;
    return kernel_try(SYS_getresuid, &real, &effective, &saved) == 0 && user == real && user == effective &&
           user == saved && !may_be_stranger(user);
}

bool access_is_granted(int connection)
{
    struct ucred peer = {.uid = (uid_t)-1};
    socklen_t bytes = sizeof peer;
    return kernel_try(SYS_getsockopt, connection, SOL_SOCKET, SO_PEERCRED, &peer, &bytes) == 0 &&
           (peer.uid == 0 || is_own_user(peer.uid));
}
