// The system calls that a container may make: those that act on its own processes, memory, files and sockets.
// Left out are the ones that change the host (mounts, modules, clocks, swap, reboot), enter or make namespaces, reach
// state that no namespace divides (keyrings, file handles), or open a large part of the kernel (bpf, perf, io_uring,
// userfaultfd). runc skips a name that the architecture lacks, and answers ENOSYS for calls newer than all of these.

const ALLOWED = {
  files: `open openat openat2 creat close close_range read readv pread64 preadv preadv2 write writev pwrite64 pwritev
    pwritev2 lseek dup dup2 dup3 fcntl flock ioctl pipe pipe2 sendfile splice tee vmsplice copy_file_range truncate
    ftruncate fallocate fadvise64 readahead cachestat fsync fdatasync sync syncfs sync_file_range`,
  names: `access faccessat faccessat2 stat lstat fstat newfstatat statx statfs fstatfs getdents getdents64 getcwd chdir
    fchdir chroot mkdir mkdirat rmdir mknod mknodat link linkat symlink symlinkat readlink readlinkat unlink unlinkat
    rename renameat renameat2 name_to_handle_at`,
  attributes: `umask chmod fchmod fchmodat fchmodat2 chown lchown fchown fchownat utime utimes utimensat futimesat
    getxattr lgetxattr fgetxattr setxattr lsetxattr fsetxattr listxattr llistxattr flistxattr removexattr lremovexattr
    fremovexattr`,
  events: `select pselect6 poll ppoll epoll_create epoll_create1 epoll_ctl epoll_wait epoll_pwait epoll_pwait2 eventfd
    eventfd2 inotify_init inotify_init1 inotify_add_watch inotify_rm_watch io_setup io_destroy io_submit io_cancel
    io_getevents io_pgetevents`,
  memory: `brk mmap munmap mremap mprotect madvise msync mincore mlock mlock2 munlock mlockall munlockall membarrier
    memfd_create remap_file_pages pkey_alloc pkey_free pkey_mprotect get_mempolicy map_shadow_stack mseal`,
  processes: `fork vfork execve execveat exit exit_group wait4 waitid getpid getppid gettid getpgid setpgid getpgrp
    getsid setsid pidfd_open prctl arch_prctl getrlimit setrlimit prlimit64 getrusage ptrace process_vm_readv
    process_vm_writev seccomp landlock_create_ruleset landlock_add_rule landlock_restrict_self`,
  threads: `futex futex_waitv futex_wait futex_wake futex_requeue set_tid_address set_robust_list get_robust_list rseq
    set_thread_area get_thread_area`,
  scheduling: `sched_yield sched_getaffinity sched_setaffinity sched_getattr sched_setattr sched_getparam sched_setparam
    sched_getscheduler sched_setscheduler sched_get_priority_min sched_get_priority_max sched_rr_get_interval
    getpriority setpriority ioprio_get ioprio_set getcpu`,
  identity: `getuid geteuid getresuid setuid setreuid setresuid setfsuid getgid getegid getresgid setgid setregid
    setresgid setfsgid getgroups setgroups capget capset`,
  signals: `kill tkill tgkill pidfd_send_signal pause rt_sigaction rt_sigprocmask rt_sigpending rt_sigsuspend
    rt_sigtimedwait rt_sigqueueinfo rt_tgsigqueueinfo rt_sigreturn sigaltstack signalfd signalfd4 restart_syscall`,
  time: `time times gettimeofday clock_gettime clock_getres adjtimex clock_adjtime nanosleep clock_nanosleep alarm
    getitimer setitimer timer_create timer_delete timer_gettime timer_settime timer_getoverrun timerfd_create
    timerfd_gettime timerfd_settime`,
  sockets: `socketpair bind listen accept accept4 connect shutdown getsockname getpeername getsockopt setsockopt sendto
    sendmsg sendmmsg recvfrom recvmsg recvmmsg`,
  ipc: `shmget shmat shmdt shmctl semget semop semtimedop semctl msgget msgsnd msgrcv msgctl mq_open mq_unlink
    mq_timedsend mq_timedreceive mq_notify mq_getsetattr`,
  system: 'uname sysinfo getrandom riscv_flush_icache riscv_hwprobe',
};

const ENOSYS = 38;
const AF_VSOCK = 40;
/** CLONE_NEWNS, and CLONE_NEWCGROUP to CLONE_NEWNET. */
const NEW_NAMESPACES = 0x7e020000;
/** Linux and 32-bit Linux, and the value that only asks. */
const PERSONALITIES = [0, 8, 0xffffffff];

/** For the machine's own architecture only. A call that is not allowed fails with EPERM. */
export function seccompSpec(): object {
  const allowIf = (name: string, condition: object): object => ({
    names: [name],
    action: 'SCMP_ACT_ALLOW',
    args: [{ index: 0, ...condition }],
  });
  return {
    defaultAction: 'SCMP_ACT_ERRNO',
    syscalls: [
      { names: Object.values(ALLOWED).join(' ').split(/\s+/), action: 'SCMP_ACT_ALLOW' },
      allowIf('clone', { op: 'SCMP_CMP_MASKED_EQ', value: NEW_NAMESPACES, valueTwo: 0 }),
      // Its flags are behind a pointer, where a filter cannot see them. On ENOSYS the C library uses clone.
      { names: ['clone3'], action: 'SCMP_ACT_ERRNO', errnoRet: ENOSYS },
      // vsock, which reaches the hypervisor from any network namespace, and the few families after it stay closed.
      allowIf('socket', { op: 'SCMP_CMP_LT', value: AF_VSOCK }),
      ...PERSONALITIES.map((value) => allowIf('personality', { op: 'SCMP_CMP_EQ', value })),
    ],
  };
}
