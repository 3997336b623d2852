// Names that an architecture lacks, or that the runtime's libseccomp is too old to know, are skipped by the runtime.

const list = (text: string) => text.trim().split(/\s+/);

const FILES = list(`
  open openat openat2 creat close close_range dup dup2 dup3 fcntl fcntl64 flock ioctl lseek _llseek
  read readv pread64 preadv preadv2 readahead write writev pwrite64 pwritev pwritev2
  sendfile sendfile64 splice tee vmsplice copy_file_range pipe pipe2
  truncate truncate64 ftruncate ftruncate64 fallocate fadvise64 fadvise64_64
  sync syncfs fsync fdatasync sync_file_range`);

const NAMES_AND_METADATA = list(`
  chdir fchdir getcwd getdents getdents64 mkdir mkdirat rmdir mknod mknodat umask
  link linkat symlink symlinkat readlink readlinkat unlink unlinkat rename renameat renameat2
  access faccessat faccessat2 stat stat64 lstat lstat64 fstat fstat64 fstatat64 newfstatat statx
  statfs statfs64 fstatfs fstatfs64 statmount listmount name_to_handle_at
  chmod fchmod fchmodat fchmodat2 chown chown32 lchown lchown32 fchown fchown32 fchownat
  utime utimes futimesat utimensat utimensat_time64
  ${["get", "set", "list", "remove"].map((verb) => `${verb}xattr l${verb}xattr f${verb}xattr ${verb}xattrat`).join(" ")}`);

const WAITING = list(`
  select _newselect pselect6 pselect6_time64 poll ppoll ppoll_time64 pause
  epoll_create epoll_create1 epoll_ctl epoll_ctl_old epoll_wait epoll_wait_old epoll_pwait epoll_pwait2
  eventfd eventfd2 inotify_init inotify_init1 inotify_add_watch inotify_rm_watch fanotify_mark
  io_setup io_submit io_cancel io_getevents io_pgetevents io_pgetevents_time64 io_destroy
  futex futex_time64 futex_wait futex_waitv futex_wake futex_requeue get_robust_list set_robust_list`);

const MEMORY = list(`
  brk mmap mmap2 mremap munmap mprotect madvise mincore msync mseal remap_file_pages map_shadow_stack
  mlock mlock2 mlockall munlock munlockall membarrier memfd_create memfd_secret cachestat
  pkey_alloc pkey_free pkey_mprotect process_mrelease`);

const PROCESSES = list(`
  fork vfork execve execveat exit exit_group wait4 waitid waitpid restart_syscall
  getpid getppid gettid getpgid setpgid getpgrp getsid setsid pidfd_open
  prctl rseq set_tid_address get_thread_area set_thread_area uretprobe
  getrlimit ugetrlimit setrlimit prlimit64 getrusage times
  ptrace process_vm_readv process_vm_writev`);

const SCHEDULING = list(`
  getpriority setpriority ioprio_get ioprio_set getcpu sched_yield sched_get_priority_min sched_get_priority_max
  sched_getaffinity sched_setaffinity sched_getattr sched_setattr sched_getparam sched_setparam
  sched_getscheduler sched_setscheduler sched_rr_get_interval sched_rr_get_interval_time64`);

const CREDENTIALS = [
  ...list(`getuid geteuid getresuid setuid setreuid setresuid setfsuid getgroups
    getgid getegid getresgid setgid setregid setresgid setfsgid setgroups`).flatMap((name) => [name, `${name}32`]),
  ...list("capget capset seccomp landlock_create_ruleset landlock_add_rule landlock_restrict_self"),
];

const SIGNALS = list(`
  kill tkill tgkill pidfd_send_signal sigaltstack signalfd signalfd4 sigprocmask sigreturn
  rt_sigaction rt_sigprocmask rt_sigpending rt_sigsuspend rt_sigreturn rt_sigqueueinfo rt_tgsigqueueinfo
  rt_sigtimedwait rt_sigtimedwait_time64`);

/** The kernel itself refuses `adjtimex` and `clock_adjtime` when they would set the clock without CAP_SYS_TIME. */
const TIME = list(`
  time gettimeofday clock_gettime clock_gettime64 clock_getres clock_getres_time64
  adjtimex clock_adjtime clock_adjtime64 nanosleep clock_nanosleep clock_nanosleep_time64 alarm getitimer setitimer
  timer_create timer_delete timer_getoverrun timer_gettime timer_gettime64 timer_settime timer_settime64
  timerfd_create timerfd_gettime timerfd_gettime64 timerfd_settime timerfd_settime64`);

const SOCKETS = list(`
  socketcall socketpair bind listen accept accept4 connect shutdown getsockname getpeername getsockopt setsockopt
  send sendto sendmsg sendmmsg recv recvfrom recvmsg recvmmsg recvmmsg_time64`);

const IPC = list(`
  ipc msgget msgctl msgsnd msgrcv semget semctl semop semtimedop semtimedop_time64 shmget shmctl shmat shmdt
  mq_open mq_unlink mq_notify mq_getsetattr mq_timedsend mq_timedsend_time64 mq_timedreceive mq_timedreceive_time64`);

/** Calls that act only on the caller, or on what its namespaces show it. */
export const HARMLESS = [
  ...[
    FILES,
    NAMES_AND_METADATA,
    WAITING,
    MEMORY,
    PROCESSES,
    SCHEDULING,
    CREDENTIALS,
    SIGNALS,
    TIME,
    SOCKETS,
    IPC,
  ].flat(),
  ...list("uname sysinfo getrandom"),
];

/** By Node's name for the architecture. */
export const HARMLESS_ON: Record<string, string[] | undefined> = {
  x64: list("arch_prctl modify_ldt"),
  arm64: list("arm_fadvise64_64 arm_sync_file_range sync_file_range2 breakpoint cacheflush set_tls"),
};

/** Calls that no namespace confines, that open much of the kernel to attack, or that are obsolete. */
export const NEVER_ALLOWED = list(`
  add_key request_key keyctl io_uring_setup io_uring_enter io_uring_register userfaultfd
  kexec_load kexec_file_load swapon swapoff pivot_root migrate_pages move_pages
  uselib ustat sysfs _sysctl vm86 vm86old nfsservctl create_module query_module get_kernel_syms`);

/** Calls that come with a capability. */
export const BY_CAPABILITY: Record<string, string[] | undefined> = {
  CAP_SYS_ADMIN: list(`
    clone clone3 unshare setns sethostname setdomainname
    mount umount umount2 mount_setattr move_mount open_tree fsopen fsconfig fsmount fspick quotactl quotactl_fd
    bpf perf_event_open fanotify_init lookup_dcookie syslog lsm_get_self_attr lsm_set_self_attr lsm_list_modules`),
  CAP_BPF: ["bpf"],
  CAP_DAC_READ_SEARCH: ["open_by_handle_at"],
  CAP_PERFMON: ["perf_event_open"],
  CAP_SYSLOG: ["syslog"],
  CAP_SYS_BOOT: ["reboot"],
  CAP_SYS_CHROOT: ["chroot"],
  CAP_SYS_MODULE: list("init_module finit_module delete_module"),
  CAP_SYS_NICE: list("mbind get_mempolicy set_mempolicy set_mempolicy_home_node"),
  CAP_SYS_PACCT: ["acct"],
  CAP_SYS_PTRACE: list("kcmp pidfd_getfd process_madvise"),
  CAP_SYS_RAWIO: list("iopl ioperm"),
  CAP_SYS_TIME: list("stime settimeofday clock_settime clock_settime64"),
  CAP_SYS_TTY_CONFIG: ["vhangup"],
};
