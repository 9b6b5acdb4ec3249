// Preloaded into sshfs. It tells the relay which FUSE request each SFTP request serves, and which ones a signal has
// interrupted; src/backends/sshfs/session/origins.ts says why. It relies only on the FUSE and SFTP wire formats.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <endian.h>
#include <errno.h>
#include <linux/fuse.h>
#include <pthread.h>
#include <stdint.h>
#include <string.h>
#include <sys/uio.h>
#include <unistd.h>

enum { RELAY_FD = 1, FUSE_FD = 3, ORIGIN = 250, INTERRUPTED = 251, MAX_PARTS = 8 };

// An SFTP packet of a type of our own.
struct __attribute__((packed)) note {
  uint32_t length;
  uint8_t type;
  uint32_t id;
  uint64_t unique;
};

static ssize_t (*real_read)(int, void*, size_t);
static ssize_t (*real_writev)(int, const struct iovec*, int);
static pthread_mutex_t sending = PTHREAD_MUTEX_INITIALIZER;
static _Atomic int packets_are_whole;
// libfuse serves a request on the thread that read it.
static __thread uint64_t serving;

__attribute__((constructor)) static void find_real_calls(void) {
  real_read = dlsym(RTLD_NEXT, "read");
  real_writev = dlsym(RTLD_NEXT, "writev");
}

static struct note make_note(uint8_t type, uint64_t unique) {
  return (struct note){htobe32(sizeof(struct note) - 4), type, 0, htobe64(unique)};
}

static int send_whole(struct iovec* parts, int count) {
  int cancellable;
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancellable);
  pthread_mutex_lock(&sending);
  while (count > 0) {
    ssize_t sent = real_writev(RELAY_FD, parts, count);
    if (sent < 0 && errno == EINTR) continue;
    if (sent < 0) break;
    for (; count > 0 && (size_t)sent >= parts->iov_len; parts++, count--) sent -= parts->iov_len;
    if (count > 0) *parts = (struct iovec){(char*)parts->iov_base + sent, parts->iov_len - sent};
  }
  pthread_mutex_unlock(&sending);
  pthread_setcancelstate(cancellable, NULL);
  return count == 0;
}

ssize_t read(int fd, void* buffer, size_t size) {
  if (!real_read) find_real_calls();
  ssize_t got = real_read(fd, buffer, size);
  if (fd != FUSE_FD || got < (ssize_t)sizeof(struct fuse_in_header)) return got;
  const struct fuse_in_header* header = buffer;
  serving = header->unique;
  if (header->opcode == FUSE_INTERRUPT && packets_are_whole) {
    struct note note = make_note(INTERRUPTED, ((const struct fuse_interrupt_in*)(header + 1))->unique);
    send_whole(&(struct iovec){&note, sizeof note}, 1);
  }
  return got;
}

ssize_t writev(int fd, const struct iovec* parts, int count) {
  if (!real_writev) find_real_calls();
  if (fd != RELAY_FD || !serving || count < 1 || count > MAX_PARTS || parts[0].iov_len < 4) {
    return real_writev(fd, parts, count);
  }
  uint32_t length;
  size_t total = 0;
  memcpy(&length, parts[0].iov_base, 4);
  for (int index = 0; index < count; index++) total += parts[index].iov_len;
  if (total != 4 + (size_t)be32toh(length)) return real_writev(fd, parts, count);

  packets_are_whole = 1;
  struct note note = make_note(ORIGIN, serving);
  struct iovec all[1 + MAX_PARTS] = {{&note, sizeof note}};
  memcpy(all + 1, parts, count * sizeof *parts);
  return send_whole(all, 1 + count) ? (ssize_t)total : -1;
}
