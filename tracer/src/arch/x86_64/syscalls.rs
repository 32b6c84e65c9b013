//! Every system call and `prctl` option of Linux 6.18, with what it means for a recording. One that
//! is not listed is a reason to let the process go, if the kernel knows it.

#![allow(non_upper_case_globals, reason = "the names are the C library's")]

use pagetape_formats::AccessKind::{Load, Store};
use syscalls::x86_64::Sysno;

use crate::effect::Effect::{
    self, ChangesSpace, Harmless, LeavesSpace, Spawns, Transfers, UsesDescriptor, UsesFiles,
    Watched,
};
use crate::effect::{Buffers, Hazard};

macro_rules! table {
    ($($effect:expr => { $($name:ident)* })*) => {
        /// With every argument that could make the call matter.
        fn listed(call: Sysno) -> Option<Effect> {
            match call {
                $($(Sysno::$name)|* => Some($effect),)*
                _ => None,
            }
        }
    };
}

table! {
    ChangesSpace => {
        mmap munmap mprotect pkey_mprotect mremap brk madvise process_madvise msync mlock mlock2
        munlock mlockall munlockall shmat shmdt remap_file_pages io_setup io_destroy
        map_shadow_stack
    }
    Spawns => { clone clone3 fork vfork }
    LeavesSpace => { exit exit_group execve execveat }
    Transfers(Store, Buffers::One(1)) => { read pread64 recvfrom getdents getdents64 }
    Transfers(Store, Buffers::One(0)) => { getrandom }
    Transfers(Load, Buffers::One(1)) => { write pwrite64 sendto }
    Transfers(Store, Buffers::Vectors) => { readv preadv preadv2 }
    Transfers(Load, Buffers::Vectors) => { writev pwritev pwritev2 }
    Transfers(Store, Buffers::Message) => { recvmsg }
    Transfers(Load, Buffers::Message) => { sendmsg }
    Transfers(Store, Buffers::Messages) => { recvmmsg }
    Transfers(Load, Buffers::Messages) => { sendmmsg }
    UsesDescriptor => {
        close close_range lseek dup dup2 dup3 fcntl fsync fdatasync sync_file_range ftruncate
        fallocate fadvise64 readahead
    }
    UsesFiles => {
        open openat openat2 creat open_by_handle_at memfd_create truncate unlink unlinkat rename
        renameat renameat2 sendfile splice copy_file_range
    }
    Watched => {
        rt_sigreturn arch_prctl prctl personality seccomp ptrace rseq sched_getaffinity
        sched_setaffinity modify_ldt set_thread_area uretprobe uprobe
    }
    Effect::Hazard(Hazard::AsynchronousIo) => { io_uring_setup }
    Effect::Hazard(Hazard::Userfaultfd) => { userfaultfd }
    Effect::Hazard(Hazard::Sealing) => { mseal }
    Effect::Hazard(Hazard::Unknown) => { uselib }
    // Files and descriptors.
    Harmless => {
        stat fstat lstat newfstatat statx ioctl access faccessat faccessat2 pipe pipe2 tee vmsplice
        flock sync syncfs cachestat getcwd chdir fchdir mkdir
        mkdirat rmdir link linkat symlink symlinkat readlink readlinkat chmod fchmod
        fchmodat fchmodat2 chown fchown lchown fchownat umask utime utimes utimensat futimesat mknod
        mknodat ustat statfs fstatfs sysfs setxattr lsetxattr fsetxattr setxattrat getxattr
        lgetxattr fgetxattr getxattrat listxattr llistxattr flistxattr listxattrat removexattr
        lremovexattr fremovexattr removexattrat file_getattr file_setattr name_to_handle_at
        memfd_secret inotify_init inotify_init1 inotify_add_watch
        inotify_rm_watch fanotify_init fanotify_mark io_getevents io_pgetevents io_submit io_cancel
        io_uring_enter io_uring_register
    }
    // Waiting, sockets and messages.
    Harmless => {
        poll ppoll select pselect6 epoll_create epoll_create1 epoll_ctl epoll_wait epoll_pwait
        epoll_pwait2 eventfd eventfd2 futex futex_waitv futex_wake futex_wait futex_requeue
        set_robust_list get_robust_list socket socketpair connect accept accept4 shutdown bind listen
        getsockname getpeername setsockopt getsockopt shmget shmctl semget semop semtimedop semctl
        msgget msgsnd msgrcv msgctl mq_open mq_unlink mq_timedsend mq_timedreceive mq_notify
        mq_getsetattr
    }
    // Signals and time.
    Harmless => {
        rt_sigaction rt_sigprocmask rt_sigpending rt_sigtimedwait rt_sigqueueinfo rt_tgsigqueueinfo
        rt_sigsuspend sigaltstack signalfd signalfd4 kill tkill tgkill pidfd_send_signal pause
        restart_syscall nanosleep clock_nanosleep getitimer setitimer alarm time times gettimeofday
        settimeofday adjtimex clock_adjtime clock_settime clock_gettime clock_getres timer_create
        timer_settime timer_gettime timer_getoverrun timer_delete timerfd_create timerfd_settime
        timerfd_gettime
    }
    // Processes, scheduling and rights.
    Harmless => {
        getpid gettid getppid getpgrp getpgid setpgid getsid setsid wait4 waitid set_tid_address
        get_thread_area pidfd_open pidfd_getfd kcmp unshare setns getrlimit setrlimit prlimit64
        getrusage getpriority setpriority ioprio_get ioprio_set getcpu sched_yield sched_setparam
        sched_getparam sched_setscheduler sched_getscheduler sched_setattr sched_getattr
        sched_get_priority_max sched_get_priority_min sched_rr_get_interval getuid geteuid getgid
        getegid getgroups getresuid getresgid setuid setgid setreuid setregid setgroups setresuid
        setresgid setfsuid setfsgid capget capset add_key request_key keyctl landlock_create_ruleset
        landlock_add_rule landlock_restrict_self lsm_get_self_attr lsm_set_self_attr lsm_list_modules
    }
    // Memory, without a change to what is mapped.
    Harmless => {
        mincore mbind set_mempolicy get_mempolicy set_mempolicy_home_node migrate_pages move_pages
        membarrier pkey_alloc pkey_free process_vm_readv process_vm_writev process_mrelease
    }
    // The whole system.
    Harmless => {
        uname sysinfo syslog sethostname setdomainname vhangup acct reboot kexec_load
        kexec_file_load swapon swapoff iopl ioperm init_module finit_module delete_module bpf
        perf_event_open chroot pivot_root mount umount2 open_tree open_tree_attr move_mount fsopen
        fsconfig fsmount fspick mount_setattr statmount listmount quotactl quotactl_fd
    }
    // Removed, or never written.
    Harmless => {
        _sysctl create_module get_kernel_syms query_module nfsservctl getpmsg putpmsg afs_syscall
        tuxcall security vserver lookup_dcookie epoll_ctl_old epoll_wait_old
    }
}

/// `prctl`'s options, by number.
fn prctl_hazard([option, first, ..]: [u64; 6]) -> Option<Hazard> {
    match option as u32 {
        // PR_SET_MM. Its first option is the start of the code; the sixth and seventh move the heap.
        35 => matches!(first, 6 | 7 | 14).then_some(Hazard::MovedHeap),
        // PR_SET_SYSCALL_USER_DISPATCH and PR_SET_MDWE.
        59 => (first != 0).then_some(Hazard::SyscallDispatch),
        65 => (first != 0).then_some(Hazard::DenyWriteExecute),
        // PR_SET_SECCOMP is followed: the tracer reads the filter.
        22 => None,
        // The death signal, dumpability, capabilities, the name, the time stamp counter, timer
        // slack, performance counters, machine checks, subreapers, new privileges, huge pages,
        // speculation, core scheduling, same-page merging, timer ids and the futex hash. The rest
        // only ask, or belong to other processors.
        1..=78 => None,
        // PR_SET_PTRACER, PR_SET_VMA and PR_GET_AUXV.
        0x5961_6d61 | 0x5356_4d41 | 0x4155_5856 => None,
        _ => Some(Hazard::Unknown),
    }
}

fn arch_prctl_hazard(option: u32) -> Option<Hazard> {
    match option {
        // The FS and GS bases, `cpuid` faults, permission for AMX, and questions.
        0x1001..=0x1025 | 0x4001 | 0x4003 | 0x4004 | 0x5002..=0x5005 => None,
        0x4002 => Some(Hazard::TaggedAddresses),
        0x5001 => Some(Hazard::ShadowStack),
        _ => Some(Hazard::Unknown),
    }
}

/// A call's effect, and the hazard that it is with these arguments.
pub fn effect_of(number: i64, arguments: [u64; 6]) -> (Effect, Option<Hazard>) {
    const USERFAULTFD_IOC_NEW: u32 = 0xaa00;
    let [first, second, _, fourth, ..] = arguments;
    let call = number.try_into().ok().and_then(Sysno::new);
    let effect = match call {
        Some(Sysno::prctl) if first as i32 == libc::PR_SET_THP_DISABLE => ChangesSpace,
        _ => call.and_then(listed).unwrap_or(Effect::Hazard(Hazard::Unknown)),
    };
    let hazard = match (call, effect) {
        (_, Effect::Hazard(hazard)) => Some(hazard),
        (Some(Sysno::prctl), _) => prctl_hazard(arguments),
        (Some(Sysno::arch_prctl), _) => arch_prctl_hazard(first as u32),
        (Some(Sysno::personality), _) => (first as i32 != -1
            && first as i32 & libc::READ_IMPLIES_EXEC != 0)
            .then_some(Hazard::ReadImpliesExecute),
        (Some(Sysno::ioctl), _) => {
            (second as u32 == USERFAULTFD_IOC_NEW).then_some(Hazard::Userfaultfd)
        }
        (Some(Sysno::mmap), _) => {
            (fourth as i32 & libc::MAP_GROWSDOWN != 0).then_some(Hazard::GrowingMapping)
        }
        (Some(Sysno::io_setup), _) => Some(Hazard::AsynchronousIo),
        (Some(Sysno::map_shadow_stack), _) => Some(Hazard::ShadowStack),
        _ => None,
    };
    (effect, hazard)
}

pub fn syscall_name(number: i64) -> &'static str {
    number.try_into().ok().and_then(Sysno::new).map_or("a call", |call| call.name())
}

/// The same call in the terms that every processor has.
pub fn canonical(number: i64, arguments: [u64; 6]) -> (i64, [u64; 6]) {
    use libc::*;
    let [first, second, third, fourth, ..] = arguments;
    let clone = |flags: i32| (SYS_clone, [(flags | SIGCHLD) as u64, 0, 0, 0, 0, 0]);
    match number {
        SYS_fork => clone(0),
        SYS_vfork => clone(CLONE_VM | CLONE_VFORK),
        SYS_open => (SYS_openat, [AT_FDCWD as u64, first, second, third, 0, 0]),
        SYS_creat => (
            SYS_openat,
            [AT_FDCWD as u64, first, (O_CREAT | O_WRONLY | O_TRUNC) as u64, second, 0, 0],
        ),
        SYS_unlink => (SYS_unlinkat, [AT_FDCWD as u64, first, 0, 0, 0, 0]),
        SYS_rename => (SYS_renameat2, [AT_FDCWD as u64, first, AT_FDCWD as u64, second, 0, 0]),
        SYS_renameat => (SYS_renameat2, [first, second, third, fourth, 0, 0]),
        SYS_poll => (SYS_ppoll, [first, second, 0, 0, 0, 0]),
        SYS_epoll_wait => (SYS_epoll_pwait, [first, second, third, fourth, 0, 0]),
        SYS_getdents => (SYS_getdents64, arguments),
        SYS_dup2 => (SYS_dup3, arguments),
        _ => (number, arguments),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_call_of_the_kernels_list_is_in_the_table() {
        let missing: Vec<_> = Sysno::iter().filter(|&call| listed(call).is_none()).collect();
        assert_eq!(missing, []);
        assert_eq!(effect_of(1000, [0; 6]).1, Some(Hazard::Unknown));
    }
}
