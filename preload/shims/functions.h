/* Every libc function that is shimmed in a general way, by the kind of shim that it gets (see kinds.h).
 *
 *   CALL(kind, name)    the libc function
 *   KERNEL(kind, name)  the system call, when it is made through syscall()
 *   BOTH(kind, name)    both, which take the same arguments
 *
 * `blocks` only makes the thread dormant. It is for every call that signal(7) says is not restarted, that can stop
 * short, or in which an idle thread waits; but not for those that run the program's code or allocate, such as
 * getaddrinfo. The `locks` kinds do the same if the lock is taken.
 *
 * This file is included once for each use of the table. */

// clang-format off
BOTH(blocks, poll) BOTH(blocks, ppoll) CALL(blocks, __poll_chk) CALL(blocks, __ppoll_chk)
BOTH(blocks, select) CALL(blocks, pselect) KERNEL(blocks, pselect6)
BOTH(blocks, epoll_wait) BOTH(blocks, epoll_pwait) BOTH(blocks, epoll_pwait2)

BOTH(blocks, nanosleep) BOTH(blocks, clock_nanosleep) CALL(blocks, sleep) CALL(blocks, usleep) CALL(blocks, thrd_sleep)
BOTH(blocks, sched_yield) CALL(blocks, thrd_yield)

BOTH(blocks, pause) CALL(blocks, sigsuspend) CALL(blocks, sigpause) CALL(blocks, __xpg_sigpause)
CALL(blocks, sigwait) CALL(blocks, sigwaitinfo) CALL(blocks, sigtimedwait)
KERNEL(blocks, rt_sigsuspend) KERNEL(blocks, rt_sigtimedwait)

CALL(blocks, wait) CALL(blocks, waitpid) CALL(blocks, wait3) BOTH(blocks, wait4) BOTH(blocks, waitid)

BOTH(blocks, accept) BOTH(blocks, accept4) BOTH(blocks, connect)
BOTH(blocks, sendfile) CALL(blocks, sendfile64) BOTH(blocks, splice) BOTH(blocks, tee)
BOTH(blocks, copy_file_range) BOTH(blocks, getrandom) BOTH(blocks, flock) CALL(blocks, lockf) CALL(blocks, lockf64)
CALL(blocks, pread) BOTH(blocks, pread64) CALL(blocks, __pread_chk) CALL(blocks, __pread64_chk)
BOTH(blocks, preadv) CALL(blocks, preadv64)
CALL(blocks, pwrite) BOTH(blocks, pwrite64) BOTH(blocks, pwritev) CALL(blocks, pwritev64)
BOTH(blocks, fsync) BOTH(blocks, fdatasync) BOTH(blocks, msync) BOTH(blocks, sync) BOTH(blocks, syncfs)
BOTH(blocks, fallocate) CALL(blocks, fallocate64) CALL(blocks, posix_fallocate) CALL(blocks, posix_fallocate64)
CALL(blocks, tcdrain) CALL(blocks, tcsendbreak) CALL(blocks, aio_suspend) CALL(blocks, aio_suspend64)

BOTH(blocks, semop) BOTH(blocks, semtimedop)

KERNEL(blocks, futex) KERNEL(blocks, futex_waitv)
CALL(blocks, sem_wait) CALL(blocks, sem_timedwait) CALL(blocks, sem_clockwait)
CALL(blocks, pthread_cond_wait) CALL(blocks, pthread_cond_timedwait) CALL(blocks, pthread_cond_clockwait)
CALL(blocks, pthread_barrier_wait) CALL(blocks, cnd_wait) CALL(blocks, cnd_timedwait)
CALL(locks, pthread_mutex_lock) CALL(locks, pthread_mutex_timedlock) CALL(locks, pthread_mutex_clocklock)
CALL(locks, mtx_lock) CALL(locks, mtx_timedlock)
CALL(locks_shared, pthread_rwlock_rdlock) CALL(locks_shared, pthread_rwlock_timedrdlock)
CALL(locks_shared, pthread_rwlock_clockrdlock) CALL(locks_exclusive, pthread_rwlock_wrlock)
CALL(locks_exclusive, pthread_rwlock_timedwrlock) CALL(locks_exclusive, pthread_rwlock_clockwrlock)
CALL(joins, pthread_join) CALL(joins, pthread_timedjoin_np) CALL(joins, pthread_clockjoin_np)
CALL(joins, pthread_tryjoin_np) CALL(blocks, thrd_join)

BOTH(writes, write) CALL(sends, send) BOTH(sends, sendto) BOTH(sends_message, sendmsg) BOTH(sends_messages, sendmmsg)
BOTH(writes_vector, writev) BOTH(writes_vector, pwritev2) CALL(writes_vector, pwritev64v2) BOTH(lends_pages, vmsplice)
CALL(sends_to_queue, mq_send) BOTH(sends_to_queue, mq_timedsend) BOTH(sends_typed, msgsnd)
CALL(sends_count, eventfd_write) CALL(sends_buffered, fwrite) CALL(sends_buffered, fwrite_unlocked)
BOTH(reads, read) CALL(reads, __read_chk)
BOTH(reads_vector, readv) BOTH(reads_vector, preadv2) CALL(reads_vector, preadv64v2)
CALL(receives, recv) BOTH(receives, recvfrom) BOTH(receives_message, recvmsg) BOTH(receives_messages, recvmmsg)
CALL(reads_queue, mq_receive) BOTH(reads_queue, mq_timedreceive) BOTH(reads_typed, msgrcv)
CALL(reads_count, eventfd_read) CALL(reads_buffered, fread) CALL(reads_buffered, fread_unlocked)
CALL(blocks, __recv_chk) CALL(blocks, __recvfrom_chk)

BOTH(watches, epoll_ctl)
CALL(passes_value, sigqueue) CALL(passes_value, pthread_sigqueue)
KERNEL(passes_information, rt_sigqueueinfo) BOTH(passes_information, pidfd_send_signal)
KERNEL(passes_thread_information, rt_tgsigqueueinfo)
BOTH(passes_event, timer_create) BOTH(watches_queue, mq_notify)
CALL(requests, aio_read) CALL(requests, aio_read64) CALL(requests, aio_write) CALL(requests, aio_write64)
CALL(requests_sync, aio_fsync) CALL(requests_sync, aio_fsync64)
CALL(requests_list, lio_listio) CALL(requests_list, lio_listio64) CALL(requests_names, getaddrinfo_a)
KERNEL(opens_ring, io_uring_setup) KERNEL(opens_ring, io_setup)
KERNEL(registers, io_uring_register) KERNEL(blocks, io_uring_enter)
KERNEL(submits, io_submit) KERNEL(completes, io_getevents) KERNEL(completes, io_pgetevents)

BOTH(maps, mmap) CALL(maps, mmap64) BOTH(remaps, mremap) BOTH(unmaps, munmap)
BOTH(protects, mprotect) BOTH(protects_by_key, pkey_mprotect) BOTH(attaches, shmat) BOTH(controls, ioctl)
BOTH(advises, madvise) CALL(advises, posix_madvise) BOTH(advises_process, process_madvise) CALL(finds_residence, mincore)

BOTH(unshares, unshare) BOTH(closes_range, close_range)
BOTH(needs_one_thread, setns) BOTH(needs_one_thread, capset) BOTH(needs_one_thread, setgroups)
KERNEL(needs_one_thread, landlock_restrict_self)
BOTH(changes_credentials, setuid) BOTH(changes_credentials, setgid)
CALL(changes_credentials, seteuid) CALL(changes_credentials, setegid)
BOTH(changes_credentials, setreuid) BOTH(changes_credentials, setregid)
BOTH(changes_credentials, setresuid) BOTH(changes_credentials, setresgid)
BOTH(configures, prctl) KERNEL(filters, seccomp)
BOTH(limits, setrlimit) CALL(limits, setrlimit64) CALL(limits_process, prlimit) BOTH(limits_process, prlimit64)
CALL(forks, _Fork) KERNEL(forks, fork) KERNEL(clones, clone3)
KERNEL(departs, execve) KERNEL(departs, execveat) KERNEL(departs, exit)

BOTH(duplicates, dup2) BOTH(duplicates, dup3) CALL(reopens, freopen) CALL(reopens, freopen64)

KERNEL(sets_action, rt_sigaction) BOTH(sets_signal_stack, sigaltstack)
KERNEL(signals_task, tkill) BOTH(signals_thread, tgkill) CALL(cancels, pthread_cancel)
    // clang-format on
