// Tells the relay which FUSE request each SFTP request serves, and which ones a signal has interrupted.
// src/relay/session/fuse-requests.ts says why.
#include <endian.h>
#include <errno.h>
#include <pthread.h>
#include <string.h>
#include <unistd.h>

#include "preload.h"

enum { ORIGIN = 250, INTERRUPTED = 251, ORIGIN_IS_CLOSE = 252 };

// An SFTP packet of a type of our own.
struct __attribute__((packed)) note {
  uint32_t length;
  uint8_t type;
  uint32_t thread;
  uint64_t unique;
};

static pthread_mutex_t sending = PTHREAD_MUTEX_INITIALIZER;
static _Atomic int packets_are_whole;
static __thread struct note serving;

static struct note make_note(uint8_t type, uint32_t thread, uint64_t unique) {
  return (struct note){htobe32(sizeof(struct note) - 4), type, htobe32(thread), htobe64(unique)};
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

// sshfs sends nothing at close(2), so it could not report a file that was lost with the connection. As an fsync, the
// close reaches the relay. The relay turns this off by moving the offset of a descriptor that it shares with sshfs.
static int report_close(struct fuse_in_header* request) {
  if (request->opcode != FUSE_FLUSH || lseek(LIBRARY_FD, 0, SEEK_CUR) != 0) return 0;
  // Both requests begin with the file handle.
  request->opcode = FUSE_FSYNC;
  ((struct fuse_fsync_in*)(request + 1))->fsync_flags = 0;
  return 1;
}

void origin_note_request(struct fuse_in_header* request) {
  serving = make_note(report_close(request) ? ORIGIN_IS_CLOSE : ORIGIN, request->pid, request->unique);
  if (request->opcode != FUSE_INTERRUPT || !packets_are_whole) return;
  struct note note = make_note(INTERRUPTED, 0, ((const struct fuse_interrupt_in*)(request + 1))->unique);
  send_whole(&(struct iovec){&note, sizeof note}, 1);
}

int origin_send(const struct iovec* parts, int count) {
  packets_are_whole = 1;
  struct iovec all[1 + MAX_PARTS] = {{&serving, serving.unique ? sizeof serving : 0}};
  memcpy(all + 1, parts, count * sizeof *parts);
  return send_whole(all, 1 + count);
}
