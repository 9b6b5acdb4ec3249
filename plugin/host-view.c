// Keeps the plugin's view of the host's mounts up to date.
//
// Docker binds the host's / as a slave, but runc has first made private the mount that holds Docker's own directory,
// which is usually /. A disk mounted later would then never show, and a volume meant for it would fill the directory
// underneath. So the bind is replaced by one taken from the host's own namespace, which does follow the host.
#define _GNU_SOURCE
#include <fcntl.h>
#include <sched.h>
#include <stdbool.h>
#include <stdio.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "init.h"

// glibc names these only from 2.36.
enum { TREE_CLONE = 1, TREE_RECURSIVE = 0x8000, MOVE_FROM_DESCRIPTOR = 4 };

static int clone_tree(const char* path) {
  return syscall(SYS_open_tree, AT_FDCWD, path, TREE_CLONE | TREE_RECURSIVE | O_CLOEXEC);
}

static bool attach_tree(int tree, const char* path) {
  return syscall(SYS_move_mount, tree, "", AT_FDCWD, path, MOVE_FROM_DESCRIPTOR) == 0;
}

// Nothing that is mounted or unmounted in a slave reaches the host.
static bool make_slave(const char* path) { return mount(NULL, path, NULL, MS_SLAVE | MS_REC, NULL) == 0; }

// A copy of the mounts of the host's first process, or -1. Only if that has the root which Docker bound at `view`.
static int clone_host_tree(const char* view) {
  struct stat bound, first;
  int directory = open(view, O_PATH | O_CLOEXEC);
  bool same = fstat(directory, &bound) == 0 && fstatat(directory, "proc/1/root", &first, 0) == 0 &&
              bound.st_dev == first.st_dev && bound.st_ino == first.st_ino;
  int host = same ? openat(directory, "proc/1/ns/mnt", O_RDONLY | O_CLOEXEC) : -1;
  int own = open("/proc/self/ns/mnt", O_RDONLY | O_CLOEXEC);
  int tree = -1;
  if (own >= 0 && setns(host, CLONE_NEWNS) == 0) {
    if (unshare(CLONE_NEWNS) == 0 && make_slave("/")) tree = clone_tree("/");
    if (setns(own, CLONE_NEWNS) != 0) give_up("init: return to the plugin's mounts");
  }
  close(own);
  close(host);
  close(directory);
  return tree;
}

void follow_host_mounts(const char* view) {
  if (!make_slave(view)) give_up(view);
  int live = clone_host_tree(view);
  int original = clone_tree(view);
  bool replaced = false;
  // Left underneath, the old bind would keep the host's disks busy.
  if (live >= 0 && original >= 0 && umount2(view, MNT_DETACH) == 0) {
    replaced = attach_tree(live, view);
    if (!replaced && !attach_tree(original, view)) give_up(view);
  }
  if (!replaced) fputs("init: a disk that the host mounts from now on may show only after disable and enable\n", stderr);
  close(live);
  close(original);
}
